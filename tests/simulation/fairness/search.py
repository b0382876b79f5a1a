"""Look for a sequence of moves after which a check fails. A story is a standing and its moves."""

from random import Random

from tests.simulation.fairness.moves import ALL_MOVES, MOVES, STANDINGS, sign_up, wind_up
from tests.simulation.laws import Broken

LONG_STORY = 10


def play(standing, *moves):
    """Raises `Broken` if a check fails."""
    customer = sign_up(standing)
    _play_on(customer, standing, moves)
    return customer


def _play_on(customer, standing, moves):
    for move in (*STANDINGS[standing], *moves):
        ALL_MOVES[move](customer)
    wind_up(customer)


def every_story(standing, length):
    """Each with its complaint, or None. A move that is refused or does nothing ends its branch."""
    customer = sign_up(standing)
    for move in STANDINGS[standing]:
        ALL_MOVES[move](customer)
    yield from _stories_from(customer, (standing,), length)


def _stories_from(customer, story, length):
    yield story, _complaint(wind_up, customer.fork())
    for move in MOVES if length else ():
        other = customer.fork()
        if complaint := _complaint(MOVES[move], other):
            yield (*story, move), complaint
        elif other.moments is not customer.moments:
            yield from _stories_from(other, (*story, move), length - 1)


def random_stories(seeds):
    for seed in seeds:
        random = Random(seed)
        story = (random.choice(list(STANDINGS)), *random.choices(list(ALL_MOVES), k=LONG_STORY))
        yield story, _complaint(play, *story)


def first_failure(stories):
    """Cut down, and in words. None if all pass."""
    for story, complaint in stories:
        if complaint:
            return tell(shrink(story, complaint))
    return None


def shrink(story, complaint):
    for index in range(1, len(story)):
        shorter = story[:index] + story[index + 1 :]
        if _complaint(play, *shorter) == complaint:
            return shrink(shorter, complaint)
    return story


def tell(story):
    standing, *moves = story
    customer = sign_up(standing)
    complaint = _complaint(_play_on, customer, standing, moves)
    *earlier, last = customer.moments
    told = [
        each for each in earlier if each.name not in ("tick", "scan", "settle") or each.was_paid
    ]
    return "\n".join([f"play{story} breaks {complaint}", *map(_line, [*told, last])])


def _line(moment):
    seen, bill = moment.after, moment.new_bill or moment.new_upgrade_bill
    facts = [f"bills {bill.price.amount}"] if bill else []
    facts += [f"{moment.report.went_back} went back"] if moment.report.went_back else []
    facts += [seen.state, f"{seen.terms.seats} of {seen.terms.plan_key}"]
    facts += [f"until {seen.ends_at:%Y-%m-%d}", f"carried {seen.carried}"]
    return f"  {seen.now:%Y-%m-%d %H:%M}  {moment.name}: {', '.join(facts)}"


def _complaint(run, *arguments):
    try:
        run(*arguments)
    except Broken as broken:
        return str(broken)
    except Exception as error:
        return f"the code: {error!r}"
    return None
