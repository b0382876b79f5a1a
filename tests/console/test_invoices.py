"""An open invoice, as an operator sees it."""

from persistence.schema.invariants import violations


def test_each_view_calls_it_an_invoice_and_it_can_be_paid(world, browser, form):
    world.apply('[policies.standard]\npending_grace = "P14D"')
    world.at("2026-01-05")
    entitlement = world.grant(starts="2026-01-05", pays_by_invoice=True, bill_now=True)
    world.run()
    assert world.do(lambda work: [*violations(work.db)]) == []
    ((operation,),) = world.sql("SELECT id FROM operations")
    customer = browser.get(f"/entitlements/{entitlement}").text
    assert "Unless it is paid, access ends on 19 Jan" in customer
    assert ">invoiced<" in browser.get("/operations", params={"Status": "Pending"}).text
    page = browser.get(f"/operations/{operation}").text
    assert "It is invoiced." in page and "Withdraw the invoice" in page
    assert f"/operations/{operation}/record-payment" in page
    assert f"/operations/{operation}/retry" not in page
