"""The page of one answer in a browser, from a small network up to a national one."""

import shutil

import gtnep_hpc
from tests.support.browser import redrawn, resize, unreadable
from tests.support.stored import printed
from tests.support.tools import CASES, job_file


def opened(page, answer, folder):
    page.goto(answer.save(folder / "page.html").as_uri())


def assert_nothing_is_cut_off_and_the_map_takes_the_width(page):
    for width in (1920, 1280, 1024):
        resize(page, width)
        assert unreadable(page) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator(".answer .map svg").bounding_box()["width"] > 0.9 * width


def labels(page, kind):
    return page.locator(f".answer .label.{kind} text").all_text_contents()


def colours(page):
    return page.locator(".answer .arcs").evaluate_all("all => all.map(x => x.outerHTML)")


def test_the_map_finds_names_shows_values_and_changes_its_colours(page, tmp_path):
    answer = gtnep_hpc.solve(CASES / "engineer", scenario="Winter Peak", friction="rough")
    opened(page, answer, tmp_path)
    assert_nothing_is_cut_off_and_the_map_takes_the_width(page)
    assert (labels(page, "project"), len(labels(page, "name"))) == (["1"], 15)
    page.fill(".search input", "skip")
    page.click(".matches li >> text=Skipton (N15)")
    assert labels(page, "sought") == ["Skipton"]
    dot = page.locator(".found").bounding_box()
    page.mouse.move(dot["x"] + dot["width"] / 2, dot["y"] + dot["height"] / 2)
    assert "limits 35.0 barg to 70.0 barg" in page.inner_text(".hover")
    seen = [colours(page)]
    for choice, unit in (("margin", "bar or more"), ("speed", "m/s")):
        page.select_option(".colours", choice)
        assert colours(page) not in seen
        assert unit in page.inner_text(".answer .legend")
        seen.append(colours(page))
    assert page.errors == []


def test_a_page_without_a_plan_says_first_that_time_ran_out(page, tmp_path):
    opened(page, gtnep_hpc.solve("A3", time_limit=1e-3), tmp_path)
    text = page.inner_text("main")
    assert text.startswith("Time ran out")
    assert "No plan was found so far." in text
    assert ("Solved" in page.inner_text("body"), page.errors) == (False, [])


def test_a_towns_projects_unfold_and_are_found_on_the_map(data, page, tmp_path):
    town = data / "simulators" / "schutterwald-as-tables"
    answer = gtnep_hpc.solve(town, 200, candidates="loops", friction="rough")
    assert len(str(answer).splitlines()) <= 100
    opened(page, answer, tmp_path)
    rows, projects = page.locator(".builds tr.pick"), answer.tables()["projects"]
    assert rows.count() == len(projects) < len(answer.built) / 4
    assert labels(page, "project") == [str(number) for number in projects.index]
    page.locator(".unfold").first.click()
    assert page.locator(".piece").count() == (answer.tables()["build"].Project == 1).sum()
    assert_nothing_is_cut_off_and_the_map_takes_the_width(page)
    whole = len(labels(page, "name"))
    rows.first.click()
    assert labels(page, "sought") == [projects.Project[1]]
    assert page.locator(".found").bounding_box()["width"] > 300
    assert len(labels(page, "name")) > whole
    assert (unreadable(page), page.errors) == ([], [])


def test_germany_is_not_buried_in_labels_and_gains_them_as_one_zooms(data, page, tmp_path):
    """With its valves and regulators as short pipes, it is solved at once."""
    folder = shutil.copytree(data / "germany" / "as-listed", tmp_path / "germany")
    regulators = (folder / "regulators.csv").read_text().partition("\n")[2]
    (folder / "short_pipes.csv").write_text((folder / "valves.csv").read_text() + regulators)
    for name in ("valves.csv", "regulators.csv"):
        (folder / name).unlink()
    answer = gtnep_hpc.solve(folder, -32, friction="rough")
    assert len(str(answer).splitlines()) <= 100
    opened(page, answer, tmp_path)
    assert_nothing_is_cut_off_and_the_map_takes_the_width(page)
    whole = len(labels(page, "name"))
    assert (whole < 15, page.locator(".map svg *").count() < 1000) == (True, True)
    for _ in range(3):
        page.click("button[title='Zoom in']")
    redrawn(page)
    assert len(labels(page, "name")) > max(2 * whole, 15)
    page.fill(".search input", "cs19-cs")
    page.press(".search input", "Enter")
    assert labels(page, "sought") == ["CS19-CS"]
    assert (unreadable(page), page.errors, len(page.requests_made)) == ([], [], 1)


def test_each_share_of_hydrogen_has_a_curve_of_its_own(page, tmp_path):
    text = (
        '[[instances]]\nsource = "A"\ncandidates = "loops"\nhydrogen = [0, 20]\nstress = [0, 25]\n'
    )
    results = gtnep_hpc.sweep(job_file(tmp_path, text), tmp_path / "r.h5", workers=1)
    assert printed("report", results).count("Instance A") == 2
    printed("report", results, "--out", tmp_path / "page.html")
    page.goto((tmp_path / "page.html").as_uri())
    assert [page.locator(f"#{plot} circle").count() for plot in ("cost", "blends")] == [2, 4]
    page.locator("#blends circle").last.click()
    assert page.inner_text(".verdict").startswith("A at 25 % stress, with 20 % hydrogen: optimal")
    assert "No conflicts" in page.inner_text("#summary")
