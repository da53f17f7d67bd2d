"""The summary's wording."""

from polyocp.packaging.risk_summary import risk_lines


def test_a_soft_limit_that_only_remote_states_break_is_no_alarm():
    entry = {"label": "band", "risk": 0.05, "share": 0.05, "method": "cantelli", "joint": False}
    entry |= {"is_sum": False, "states": 3, "run": 1.0, "worst": 1.0, "yields": True}
    here, remote = (
        next(risk_lines([], {"constraints": [entry | {"at_x0": at_x0}]}))[1]
        for at_x0 in (True, False)
    )
    assert "100% run" in here
    assert "100%" not in remote
    assert "not tight at x0" in remote
