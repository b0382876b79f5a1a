"""Look for a story that breaks a law, cut it down, and tell it."""

from tests.simulation.laws import Broken
from tests.simulation.play import Play
from tests.simulation.steps import random_story

STORY_LENGTH = 50


def first_failure(seeds):
    """The shrunk story of the first seed that fails, in words. None if all pass."""
    for seed in seeds:
        story = random_story(seed, STORY_LENGTH)
        if complaint := _complaint(Play(story)):
            return f"Seed {seed} breaks {complaint}\n{_tell(_shrink(story, complaint))}"
    return None


def _complaint(play):
    try:
        play.run()
    except Broken as broken:
        return str(broken)
    except Exception as error:
        return f"the code: {error!r}"
    return None


def _shrink(story, complaint):
    """Drop runs of steps for as long as the same check fails. The opening stays."""
    while True:
        length = len(story)
        for size in (16, 8, 4, 2, 1):
            for start in range(len(story) - size, 2, -1):
                shorter = story[:start] + story[start + size :]
                if _complaint(Play(shorter)) == complaint:
                    story = shorter
        if len(story) == length:
            return story


def _tell(story):
    play = Play(story)
    _complaint(play)
    lines = [f"  plan {story[0][1]}", f"  policy {story[1][1]}", f"  grant {story[2][1]}"]
    lines += [_line(arguments, scene) for arguments, scene in play.scenes]
    return "\n".join([*lines, f"To replay it: Play({story}).run()"])


def _line(arguments, scene):
    report, after = scene.report, scene.after
    seen = [f"refused ({report.refusal})"] if report.refusal else []
    if bill := scene.new_bill:
        seen.append(f"bills {bill.price} from {_time(bill.starts_at)} to {_time(bill.ends_at)}")
    if report.failure:
        seen.append(f"fails ({report.failure.failure_code})")
    seen += [scene.state, f"paid until {_time(after.entitlement.ends_at)}"]
    seen += [f"next attempt {_time(after.next_attempt_at)}"]
    seen += [f"{key} {limit.balance}" for key, limit in after.limits.items()]
    given = ", ".join(f"{key}={value}" for key, value in arguments.items() if value is not None)
    return f"  {_time(scene.now)}  {scene.name}({given}): {', '.join(seen)}"


def _time(instant):
    return f"{instant:%Y-%m-%d %H:%M}" if instant else "none"
