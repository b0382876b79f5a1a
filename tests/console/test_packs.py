import re

from tests.console.test_customers import sentence
from tests.support.payments import PACK, exports, halfway


def test_a_pack_names_its_bill_first_and_can_be_undone(world, browser, form):
    world.apply(PACK)
    entitlement = halfway(world)
    page, fields = f"/entitlements/{entitlement}", form | {"Pack": "small", "Quantity": ""}
    assert "500 exports" in browser.get(page).text
    asked = browser.post(f"{page}/buy/confirm", data=fields).text
    assert "8.00 EUR now" in asked and "Balance of exports: from 150 to 650" in asked
    assert re.search(r"Pack</dt>\s*<dd>small", asked)

    bought = browser.post(f"{page}/buy", data=fields)
    assert sentence(bought).endswith("A pack adds 500 exports once 8.00 EUR is paid.")
    pack = re.search(r'href="([^"]+)">Open the pack', bought.text)[1]
    world.run()
    for path in ("/operations?View=all", "/statements", "/payments", page):
        assert "(pack)" in browser.get(path).text
    assert "Undo the pack" in browser.post(f"{pack}/record-refund", data=form).text
    assert "The pack is undone." in browser.post(f"{pack}/undo", data=form).text
    assert exports(world, entitlement) == 150
    world.apply(PACK.replace("[packs.small]", "[packs.small]\nclosed = true"))
    assert "Buy a pack" not in browser.get(page).text
