"""The methods, by name."""

from composize.studies.design.joint_frailty import JointFrailty
from composize.studies.design.method import Method
from composize.studies.design.schoenfeld import Schoenfeld
from composize.studies.design.win_ratio import RecurrentWinRatio, StandardWinRatio

METHODS: dict[str, Method] = {
    method.name: method
    for method in (Schoenfeld(), StandardWinRatio(), JointFrailty(), RecurrentWinRatio())
}
