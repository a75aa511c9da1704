"""Read a protocol's text as its reader would: from the words alone, with no result at hand."""

import math
import re
from dataclasses import dataclass, field

NUMBER = r"−?\d[\d,]*(?:\.\d+)?"
NUMBERS = rf"{NUMBER}(?:(?:, | and ){NUMBER})*"


def numbers(text):
    written = re.findall(r"−?\d+(?:,\d{3})*(?:\.\d+)?", text or "")
    return [float(each.replace(",", "").replace("−", "-")) for each in written]


@dataclass
class Protocol:
    """Times are in months. Each list has an item for every analysis, the final one included."""

    text: str
    dates: list = field(init=False)
    counts: list = field(init=False)

    def find(self, pattern):
        """The numbers in the first match. # stands for a number, and @ for a list of them."""
        pattern = pattern.replace(" months", " months?")  # as in "1 month"
        pattern = pattern.replace("#", f"({NUMBER})").replace("@", f"({NUMBERS})")
        match = re.search(pattern, self.text)
        return [value for group in match.groups() for value in numbers(group)] if match else []

    def one(self, pattern, default=None):
        return next(iter(self.find(pattern)), default)

    def __post_init__(self):
        arms = r" \(# treated and # control\)"
        self.arms = tuple(map(int, self.find(r"A (?:total|maximum) of [\d,]+ patients" + arms)))
        self.enrolled = tuple(map(int, self.find("will be enrolled" + arms)))
        self.analysis = re.search(r"The primary analysis is (.+?)\. ", self.text)[1]
        self._read_patients()
        self._read_baseline_risk()
        self._read_analyses()
        self._read_bounds()

    def _read_patients(self):
        self.ratios = self.find("We assume hazard ratios of # for recurrences and # for death")
        self.theta = self.one("frailty with variance #")
        self.alpha = self.one("on death to the power #")
        self.medians = [self.one("median of # months to recurrence"), self.one("# months to death")]
        self.delay = self.one("no effect until # months", 0)
        self.accrual = self.one("enter evenly over # months")
        self.dropout = self.one("#% dropping out each year", 0) / 100

    def _read_baseline_risk(self):
        self.correlation = self.one("a correlation of # in that copula")
        self.c_statistic = self.one(r"C statistic \(Harrell's\) (?:is|of) #")
        strata = int(self.one("divide the score into # strata", 0))
        shares = re.search(r"which hold (.+?) of the population", self.text)
        self.shares = [share / 100 for share in numbers(shares and shares[1])]
        if "which hold equal shares" in self.text:
            self.shares = [1 / strata] * strata
        assert len(self.shares) == strata
        by_strata = re.search("(stratified by|adjusted for strata of) baseline risk", self.analysis)
        assert bool(strata) == bool(by_strata)
        self.is_adjusted = "adjusted for a baseline risk score" in self.analysis

    def small_sample_factor(self, n):
        above, below = self.find(r"sum of squares, multiplied by \(n − #\)/\(n − #\)")
        return (n - above) / (n - below)

    def strata_factor(self, treated, controls):
        """What the variance is multiplied by, if the text says that it is."""
        lost = self.find(r"multiplied by \(1/\(n₁ − #\) \+ 1/\(n₀ − #\)\)/\(1/n₁ \+ 1/n₀\)")
        if not lost:
            return 1
        return (1 / (treated - lost[0]) + 1 / (controls - lost[1])) / (1 / treated + 1 / controls)

    def _read_analyses(self):
        """Only a trial that has a common end is given the date of its final analysis."""
        target = self.one("the trial ends at # ")
        self.counted = target and re.search(r"the trial ends at [\d,]+ ([a-z ]+),", self.text)[1]
        self.counts = [*self.find("planned, at @ "), target] if target else []
        if not target:
            after_accrual = self.one("ends # months after accrual ends")
            end = after_accrual and self.accrual + after_accrual
            self.dates = [*self.find("planned, @ months after the first entry"), end]
        elif end := self.one(r"the trial ends at [^.]*, but no sooner than # months"):
            self.dates = [*self.find("planned, at [^.]*, but no sooner than @ months"), end]
        else:
            self.dates = []

    def _read_bounds(self):
        looks = max(len(self.dates), len(self.counts)) - 1
        self.efficacy = self.find("they are z = @ ")
        self.two_sided = "below minus that bound" in self.text
        if not self.efficacy:
            assert not looks or "does not stop early for efficacy" in self.text
            self.efficacy = [*[math.inf] * looks, self.one(r"if \|?z\|? is above #")]
            self.two_sided = "if |z| is above" in self.text
        self.futility = self.find("for futility at or below z = @, from")

    def z(self, estimate):
        """Work out the text's own formula for z, from what an analysis gives."""
        formula = re.search(r"The test statistic is z = (.+?), where", self.text)[1]
        formula = re.sub(r"ln\([\w -]+ ratio\)", "log_ratio", formula).replace("−", "-")
        return eval(re.sub(r"ln ([\d.]+)", r"log(\1)", formula), {"log": math.log}, estimate)

    def printed(self, enrolled=False):
        """The simulated power and type I error."""
        lead = "simulated" if enrolled else "under each hypothesis,"
        found = self.find(rf"{lead} power was #% \([^)]*\) and type I error[a-z ]* was #%")
        return [share / 100 for share in found]

    def nulls(self):
        """The hazard ratios of each null hypothesis at the margin, with its type I error."""
        ratios = rf"\(hazard ratios of ({NUMBER}) for recurrences and ({NUMBER}) for death\)"
        found = re.findall(rf"({NUMBER})% under [a-z ]+ {ratios}", self.text)
        return [((float(a), float(b)), float(error) / 100) for error, a, b in found]
