from tests.simulation.agreement import compare

# Seven comparisons, each of which chance would put beyond this once in 2,000 runs.
STANDARD_ERRORS = 3.5


async def test_tasks_agree_with_their_plans():
    comparisons = await compare(1500)
    assert len(comparisons) == 7
    for name, comparison in comparisons.items():
        assert abs(comparison.error) < STANDARD_ERRORS, f"{name}: {comparison}"


async def test_providers_slower_than_they_declare_are_noticed():
    comparisons = await compare(300, slowdown=2)
    assert comparisons["success"].error < -STANDARD_ERRORS
    assert comparisons["spend"].error > STANDARD_ERRORS
