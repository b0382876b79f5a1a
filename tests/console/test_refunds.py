from domain.model.states import Role
from tests.console.test_access import sign_in


def test_a_chargeback_is_confirmed_and_a_double_click_records_it_once(world, browser):
    csrf = sign_in(world, browser, Role.OPERATOR)[1]
    operation = world.operation(world.grant()).id
    page = f"/operations/{operation}"
    assert "Record a refund" not in browser.get(page).text
    world.run("2026-02-05")
    assert "Record a refund" in browser.get(page).text

    ((version,),) = world.sql("SELECT row_version FROM operations WHERE id = :id", id=operation)
    fields = csrf | {"Amount": "10", "Chargeback": "true", "RowVersion": str(version)}
    question = browser.post(f"{page}/record-refund/confirm", data=fields).text
    assert "loses access now" in question and "10.00 EUR" in question
    assert not world.sql("SELECT FROM refunds")

    answers = [browser.post(f"{page}/record-refund", data=fields) for _ in range(2)]
    assert [answer.status_code for answer in answers] == [200, 409]
    assert "Money that went back" in answers[0].text and "10.00 EUR" in answers[0].text


def test_a_refunded_upgrade_is_undone_after_a_confirmation(world, browser):
    csrf = sign_in(world, browser, Role.OPERATOR)[1]
    customer = world.grant()
    browser.post(f"/entitlements/{customer}/upgrade", data=csrf | {"Seats": "2"}).raise_for_status()
    world.run()
    ((upgrade,),) = world.sql("SELECT id FROM operations WHERE upgrade IS NOT NULL")
    page = f"/operations/{upgrade}"
    assert "Undo the upgrade" not in browser.get(page).text
    assert "Undo the upgrade" in browser.post(f"{page}/record-refund", data=csrf).text
    assert browser.post(f"{page}/undo/confirm", data=csrf).is_success
    assert world.subscription(customer).entitlement.seats == 2
    done = browser.post(f"{page}/undo", data=csrf).text
    assert "The upgrade is undone." in done and "Upgrade undone" in done
    assert world.subscription(customer).entitlement.seats == 1
