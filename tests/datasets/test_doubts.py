"""A file is read rightly, or the answer names the doubt and the option that settles it.

The samples are synthetic. Each has the layout of a public data set or of a reported misreading.
"""

import io

import openpyxl
import pytest

from composize.plans.inputs import InvalidInput
from tests.support.examples import codes, messages, report_for, run
from tests.support.needs import sample_file

DAYS = {"time_unit": "days", "models": "win_ratio"}
DEATH = {"type": "time_to_event", "column": "days", "event": "died"}
ADMISSIONS = {"type": "recurrent", "column": "admissions", "follow_up": "days"}
UNFLAGGED = {"levels": [{"type": "time_to_event", "column": "death_time", "follow_up": "fu"}]}
CNSR = {"type": "time_to_event", "column": "AVAL"}


def analyse(content, options):
    kind = "hierarchy-analyses" if "levels" in options else "analyses"
    return run(kind, options if "levels" in options else DAYS | options, content)


def pairs(name, options):
    result = analyse(sample_file(name), options)
    found = result if "levels" in options else result["win_ratio"]["lwr"]
    return found["wins"], found["losses"], found["ties"]


def edited(name, old, new):
    return sample_file(name).decode().replace(old, new)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("censoring-flag.csv", {"levels": [CNSR | {"event": "CNSR"}]}, "name it as censored"),
        ("censoring-flag.csv", {"status": "CNSR"}, "censored_value: .* censoring flag"),
        ("codes-swapped.csv", {}, "give death_value and recurrence_value"),
        ("flag-beside-status.csv", {}, "status: .*“event” .* name them as event and death"),
        ("gap-times.csv", {"timescale": "gap"}, "time_is: .* set time_is to gap"),
        ("start-beside-time.csv", {}, "Late entry"),
        ("start-beside-time.csv", {"time": "time"}, "Late entry"),
        ("status-1-2.csv", {}, "death_value: .* may be a death"),
        ("two-tables.xlsx", {}, "sheet: Several sheets"),
        ("two-tables.xlsx", {"sheet": "events"}, "Every row is an event"),
        ("two-times-one-row.csv", {}, "two times: “futime” and “relapse_day”"),
        ("two-times-one-row.csv", {"time": "relapse_day"}, "two times"),
        ("workbook-error-cells.xlsx", UNFLAGGED, "Row 19, column “death_time”: “#VALUE!”"),
    ],
)
def test_a_doubtful_file_is_refused(name, options, cause):
    with pytest.raises(InvalidInput, match=cause):
        analyse(sample_file(name), options)


DIED = {"levels": [DEATH | {"column": "time"}]}
READ_RIGHTLY = [
    ("arm-guess.csv", {}, "trial.clean.csv", {}),
    ("censoring-flag.csv", {"levels": [CNSR | {"censored": "CNSR"}]}, "deaths.clean.csv", DIED),
    (
        "censoring-flag.csv",
        {"levels": [CNSR | {"event": "CNSR", "event_value": 0}]},
        "deaths.clean.csv",
        DIED,
    ),
    ("codes-swapped.csv", {"death_value": 2, "recurrence_value": 1}, "trial.clean.csv", {}),
    ("flag-beside-status.csv", {"event": "event", "death": "status"}, "trial.clean.csv", {}),
    ("gap-times.csv", {"time_is": "gap"}, "no-deaths.clean.csv", {}),
    ("status-1-2.csv", {"censored_value": 1, "death_value": 2}, "deaths-long.clean.csv", {}),
    ("workbook-formatted-last-row.xlsx", UNFLAGGED, "workbook.clean.xlsx", UNFLAGGED),
    ("workbook-hidden-sheet.xlsx", UNFLAGGED, "workbook.clean.xlsx", UNFLAGGED),
]


@pytest.mark.parametrize(("name", "options", "clean", "its_options"), READ_RIGHTLY)
def test_without_doubt_it_reads_as_the_clean_file(name, options, clean, its_options):
    assert pairs(name, options) == pairs(clean, its_options)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("first-event-only.csv", {}, "set cap to 1"),
        (
            "level-unusable.csv",
            {"levels": [DEATH, {"type": "continuous", "column": "kccq", "better": "higher"}]},
            "“kccq” is missing for 20 of 20",
        ),
        (
            "no-events-as-missing.csv",
            {"levels": [DEATH, ADMISSIONS]},
            "13. Each is taken as a miss",
        ),
        ("lists.clean.csv", {"levels": [DEATH]}, "“admissions” looks like an event"),
        ("lists.clean.csv", {"levels": [DEATH | {"margin": 999}, ADMISSIONS]}, "decides no pair"),
        ("flag-beside-status.csv", {"status": "status"}, "“event” looks like an event"),
        ("start-beside-time.csv", {"start": "none"}, "“tstart” looks like an entry"),
        ("gap-times.csv", {"time_is": "since_entry"}, "no closing row"),
        ("workbook-hidden-sheet.xlsx", UNFLAGGED, "and not “old”"),
    ],
)
def test_what_may_be_misread_gets_a_warning(name, options, words):
    assert words in messages(analyse(sample_file(name), options))


def test_matched_pairs_with_no_effect_find_none():
    result = analyse(sample_file("matched-pairs.csv"), {"strata": "centre"})
    assert all(rule["p"] > 0.2 for rule in result["win_ratio"].values())
    assert "small_strata" in codes(result)


@pytest.mark.parametrize(
    ("column", "labels", "treated"),
    [
        ("arm", ("Treatment as usual", "Home visits"), "Home visits"),
        ("arm", ("Placebo + MTX", "Drug + MTX"), "Drug + MTX"),
        ("arm", ("NonTreated", "Treated"), "Treated"),
        ("arm", ("control_group", "Standard dose"), "Standard dose"),
        ("arm", ("Surgery", "Intervention arm"), "Intervention arm"),
        ("arm", ("No", "Yes"), "Yes"),
        ("placebo", ("0", "1"), None),
        ("arm", ("Treatment A", "Comparison"), None),
        ("arm", ("Unfractionated heparin", "Enoxaparin"), None),
        ("arm", ("Controlled release", "Immediate release"), None),
        ("arm", ("Standard dose", "Low dose"), None),
        ("arm", ("Active control", "Placebo"), None),
        ("arm", ("Sham", "Usual care"), None),
        ("arm", ("Active", "Drug X"), None),
        ("arm", ("N", "S"), None),
        ("arm", ("0", "2"), None),
    ],
)
def test_the_treated_arm_is_guessed_only_without_doubt(column, labels, treated):
    content = f"id,time,status,{column}\n1,1,0,{labels[0]}\n2,1,1,{labels[1]}"
    if treated:
        assert analyse(content, {"arm": column})["data"]["treated"]["label"] == treated
    else:
        with pytest.raises(InvalidInput, match="treated: Say which arm"):
            analyse(content, {"arm": column})


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("start-beside-time.csv", "tstart", "start_day", "Late entry"),
        ("start-beside-time.csv", "tstart", "entry", "Late entry"),
        ("gap-times.csv", "id,enum,time", "id,enum,time (gap)", "named like the gap"),
        ("gap-times.csv", "id,enum,time", "id,stop,time", "time: Say which column"),
        ("flag-beside-status.csv", "event,status", "status,died", "“died” records events too"),
        ("trial.clean.csv", "101,37,2,0", "#REF!,37,2,0", "“#REF!” is a spreadsheet error"),
    ],
)
def test_other_files_of_the_same_kinds(name, old, new, cause):
    with pytest.raises(InvalidInput, match=cause):
        analyse(edited(name, old, new), {})


def test_a_second_time_is_noticed_with_decimal_commas_too():
    rows = ["id;arm;relapse_day;relapse;futime;death", "1;0;1,5;1;9,5;0", "2;1;8,5;0;8,5;1"]
    with pytest.raises(InvalidInput, match="two times"):
        analyse("\n".join(rows), {})


def test_a_flag_named_for_survival_needs_its_value():
    content = "id,time,event,alive,arm\n1,2,1,1,1\n1,5,0,0,1\n2,9,0,1,0"
    with pytest.raises(InvalidInput, match="as death_value"):
        analyse(content, {"death": "alive"})
    data = analyse(content, {"death": "alive", "death_value": 0})["data"]
    assert (data["treated"]["deaths"], data["control"]["deaths"]) == (1, 0)


def test_gaps_that_contradict_nothing_get_a_note():
    content = "id,time,status,arm\n1,5,2,1\n1,3,2,1\n1,9,0,1\n2,9,1,0"
    assert "set time_is to gap" in messages(analyse(content, {}))


def test_a_flag_beside_a_status_of_three_values_is_a_doubt_too():
    content = "id,start,stop,event,status,arm\n1,0,2,1,0,1\n1,2,5,0,2,1\n2,0,9,0,1,0\n3,0,9,0,0,0"
    with pytest.raises(InvalidInput, match="“event” records events too"):
        analyse(content, {})


def test_recurrences_under_an_unknown_name_are_missed_out_loud():
    result = analyse(edited("flag-beside-status.csv", "event", "x"), {})
    assert "no row was read as a recurrence" in messages(result)


@pytest.mark.parametrize(
    "level",
    [
        {"type": "count", "column": "died"},
        {"type": "binary", "column": "died", "better": "lower"},
        DEATH,
    ],
)
def test_a_blank_that_may_stand_for_zero_gets_a_note(level):
    content = "arm,days,died\n0,3,1\n0,4,1\n1,5,1\n1,6,1\n1,9,"
    assert "write 0 there" in messages(analyse(content, {"levels": [level]}))
    assert "write 0 there" not in messages(analyse(content + "\n0,9,0", {"levels": [level]}))


def test_survivors_with_no_time_get_a_note():
    result = analyse("arm,days,died\n0,3,1\n0,4,0\n1,5,1\n1,,0", {"levels": [DEATH]})
    assert "no event and no time in “days”: 1." in messages(result)


def test_a_time_column_named_in_another_unit_gets_a_warning():
    content = "id,weeks,status,arm\n1,9,0,1\n2,5,1,0"
    assert "time_unit" in codes(analyse(content, {})) - codes(
        analyse(content, {"time_unit": "weeks"})
    )


def workbook(cell, arm=1):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for row in (["arm", "death_time", "fu"], [0, 3, 9], [0, None, 9], [arm, cell, 9]):
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.0"
    codes = book.create_sheet("Code book")
    for row in [["Variable", "Meaning"], *[["fu", "Follow-up"]] * 9]:
        codes.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("cell", "arm", "cause"),
    [
        ("#DIV/0!", 1, "“#DIV/0!” is not a number"),
        ("#N/A", 1, "“#N/A” could be an unknown time, or no event"),
        ("=B2+1", 1, "“#NOT-CALCULATED!” is not a number"),
        (5, "#REF!", "“#REF!” is a spreadsheet error"),
    ],
)
def test_no_error_cell_passes_for_a_blank(cell, arm, cause):
    with pytest.raises(InvalidInput, match=f"Row 4.*{cause}"):
        analyse(workbook(cell, arm), UNFLAGGED)


def test_a_longer_code_book_and_a_formatted_corner_are_passed_over():
    result = analyse(workbook(5), UNFLAGGED)
    assert (result["wins"], result["losses"]) == (1, 1)


def test_stand_ins_for_no_event_are_not_taken_as_events():
    for stand_in in (0, 9):
        with pytest.raises(InvalidInput, match="no time is blank"):
            analyse(f"arm,death_time,fu\n0,3,9\n1,{stand_in},9", UNFLAGGED)
    with pytest.raises(InvalidInput, match="would be an event at time 0"):
        analyse(edited("no-events-as-missing.csv", "NA", "0"), {"levels": [ADMISSIONS]})


@pytest.mark.parametrize(
    ("rows", "levels", "warned"),
    [
        ("0,9,0,1\n1,5,0,0\n1,9,0,2", [DEATH], True),
        ("0,9,0,1\n1,5,1,0\n1,9,0,2", [DEATH], False),  # the survivors are followed equally
        ("0,9,0,1\n1,9,0,0", [], True),  # no level shows the follow-up
    ],
)
def test_a_count_is_warned_of_unless_follow_up_is_equal(rows, levels, warned):
    options = {"levels": [*levels, {"type": "count", "column": "n"}]}
    result = analyse(f"arm,days,died,n\n{rows}", options)
    assert ("count_unequal_follow_up" in codes(result)) == warned
    assert ("type recurrent" in messages(result)) == warned


def test_every_result_says_how_its_file_was_read():
    pilot = analyse(sample_file("arm-guess.csv"), {})
    assert pilot["reading"]["Events"] == (
        "In column “status”, “0” is censoring, “1” is death and “2” is a recurrence."
    )
    assert "“Home visits” is the treated arm" in pilot["reading"]["Arms"]
    ranked = analyse(sample_file("censoring-flag.csv"), READ_RIGHTLY[1][1])
    assert "“0” is an event and “1” censoring. Later is better." in ranked["reading"]["Level 1"]
    for result in (pilot, ranked):
        tables = dict(report_for(result).titled_tables())
        assert dict(tables["How the file was read"].rows) == result["reading"]
