import pytest

from tests.simulation.play import Play
from tests.simulation.search import first_failure, random_story
from tests.simulation.steps import STEPS

STORIES_IN_A_TEST = 30


# In several tests, so that a run which stops at its first failure stops early.
@pytest.mark.parametrize("first_seed", range(0, 150, STORIES_IN_A_TEST))
def test_every_law_holds_in_random_stories(first_seed):
    failure = first_failure(range(first_seed, first_seed + STORIES_IN_A_TEST), shrink=False)

    assert failure is None, failure


def test_the_stories_reach_every_step_every_state_and_every_twin():
    missing = {name for name, step in STEPS.items() if step.weight and not step.is_episode}
    missing |= {"NotStarted", "Active", "InGrace", "Suspended", "Expired", "Revoked", "Exhausted"}
    missing |= {"pays late", "gets free time", "does and undoes", "pays elsewhere"}
    missing |= {"is declined an upgrade", "meets a higher price"}

    for seed in range(400):
        for label, scene in Play(random_story(seed)).run().scenes:
            if not scene.report.refusal:
                missing -= {scene.name, scene.after.state, label}
        if not missing:
            break

    assert not missing
