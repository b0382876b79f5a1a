from tests.support.processes import ROOT


def test_the_catalog_page_shows_the_whole_price_list(world, browser, form):
    world.apply((ROOT / "examples/price_list.toml").read_text())
    page = browser.get("/catalog").text
    shown = ("33.00", "Add-on to Pro: Plagiarism check", "low below 100", "500 credits", "30%")
    assert [each for each in shown if each not in page] == []
