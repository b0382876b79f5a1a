"""Look for a story that breaks a law, cut it down, and tell it."""

from datetime import datetime
from random import Random

from tests.simulation.catalog import GRANT, PLAN, POLICY
from tests.simulation.laws import Broken
from tests.simulation.play import Play
from tests.simulation.steps import STEPS

STORY_LENGTH = 40


def random_story(seed):
    """It opens with the catalog, and the grant that signs the customer up."""
    random, names = Random(seed), sorted(STEPS)
    names = random.choices(names, [STEPS[name].weight for name in names], k=STORY_LENGTH)
    opening = [("plan", PLAN), ("policy", POLICY), ("grant", GRANT)]
    return [
        (name, {key: random.choice(values) for key, values in choices.items()})
        for name, choices in opening + [(name, STEPS[name].choices) for name in names]
    ]


def first_failure(seeds, shrink=True):
    """The story of the first seed that fails, in words. None if all pass."""
    for seed in seeds:
        story = random_story(seed)
        if complaint := _complaint(Play(story)):
            headline = f"Seed {seed} breaks {complaint}"
            if not shrink:
                options = f"--length 0 --seed {seed} --steps 1"
                return f'{headline}\nTo see why: make simulate ARGS="{options}"'
            return f"{headline}\n{_tell(_shrink(story, complaint))}"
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
    lines += [_line(label, scene) for label, scene in play.scenes if _is_worth_telling(scene)]
    return "\n".join([*lines, f"To replay it: Play({story}).run()"])


def _is_worth_telling(scene):
    if scene.name in ("tick", "scan", "brake"):
        return scene.after.state != scene.before.state or scene.braked
    return True


def _line(label, scene):
    report, after = scene.report, scene.after
    seen = [f"refused ({report.refusal})"] if report.refusal else []
    if bill := scene.new_bill:
        price = f"{bill.price.amount} {bill.price.currency}"
        seen.append(f"bills {price} from {_text(bill.starts_at)} to {_text(bill.ends_at)}")
    if scene.did("upgrade"):
        total = report.dry_run.total
        seen.append(f"costs {total.amount} {total.currency} until {_text(report.dry_run.ends_at)}")
    if report.upgrade:
        seen.append("for the upgrade")
    if report.failure:
        seen.append(f"fails ({report.failure.failure_code})")
    seen += [after.state, f"paid until {_text(after.ends_at)}"]
    seen += [f"next attempt {_text(after.next_attempt_at)}"]
    seen += [f"{key} {balance}" for key, balance in after.balances.items()]
    given = ", ".join(f"{key}={_text(value)}" for key, value in scene.arguments.items() if value)
    copy = label and f"[a copy that {label}] "
    return f"  {_text(after.now)}  {copy}{scene.name}({given}): {', '.join(seen)}"


def _text(value):
    return f"{value:%Y-%m-%d %H:%M}" if isinstance(value, datetime) else str(value)
