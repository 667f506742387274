from concurrent.futures import ThreadPoolExecutor

import pytest
from prometheus_client import parser

from benchmarks.large_log import fill
from tests.support.gateway import ThreadGateway, ok
from tests.support.waiting import wait_for


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    gateway = ThreadGateway(tmp_path_factory.mktemp("filled"))
    fill(gateway.folder, 2500)
    with gateway:
        gateway.everything = gateway.log()
        yield gateway


def test_numbers_ascend_without_a_gap_and_a_page_has_a_thousand(filled):
    assert [each["number"] for each in filled.everything] == list(range(1, 2502))
    assert ok(filled.wan.get("/v1/log"))["records"] == filled.everything[:1000]


def test_filters_give_the_same_records_in_log_and_evidence(filled):
    start, until = (filled.everything[index]["time"] for index in (400, 2200))
    in_range = filled.everything[400:2200]
    for query, expected in (
        ({}, in_range),
        ({"after": 2000}, in_range[1600:]),
        ({"cls_id": "battery"}, [each for each in in_range if each["cls_id"] == "battery"]),
        ({"market_id": "C816417ST07"}, [each for each in in_range if each["cls_id"] == "wallbox"]),
        ({"market_id": "C816417ST07", "cls_id": "battery"}, []),
        ({"cls_id": "nobody"}, []),
    ):
        query |= {"from": start, "until": until}
        assert filled.log(**query) == expected
        assert [each.number for each in filled.verified(**query).records] == [
            each["number"] for each in expected
        ]


def test_paging_backwards(filled):
    page = filled.log("PROFILE_RECEIVED", newest_first="true", before=2001, limit=3)
    assert [each["number"] for each in page] == [1991, 1981, 1971]


def test_an_offset_whose_plus_was_not_encoded(filled):
    assert ok(filled.wan.get("/v1/log?from=2999-01-01T00:00:00+01:00")) == {"records": []}


@pytest.mark.parametrize(
    "query",
    [
        "limit=0",
        "limit=ten",
        "after=-1",
        "from=today",
        "wait_s=nan",
        "clsid=a",
        "after=1&after=2",
        "event=NONE",
        "cls_id='",
    ],
)
def test_a_bad_query_is_refused_by_name(filled, query):
    response = filled.wan.get(f"/v1/log?{query}")
    assert response.status_code == 422 and query.split("=")[0] in response.json()["detail"]


def test_unknown_routes_and_methods_get_problem_documents(filled):
    for response, status in ((filled.wan.get("/v2"), 404), (filled.wan.post("/v1/log"), 405)):
        assert (response.status_code, response.json()["status"]) == (status, status)


def test_a_long_poll_ends_with_the_first_record_that_matches(gateway):
    gateway.add_device()
    gateway.add_device("heat-pump")
    after = len(gateway.log())
    assert gateway.log(after=after, wait_s=0.05) == []
    with ThreadPoolExecutor() as pool:
        gateway.order("other", cls_id="heat-pump")
        poll = pool.submit(gateway.log, after=after, cls_id="wallbox", wait_s=60)
        wait_for(lambda: gateway.core.store._grown)
        gateway.order("other", 5000, cls_id="heat-pump")
        gateway.order("p")
        assert poll.result()[0]["profile_id"] == "p"


def test_metrics_follow_the_status(gateway):
    gateway.add_device()
    gateway.order("p", 0)
    families = parser.text_string_to_metric_families(gateway.wan.get("/v1/metrics").text)
    samples = {sample.name: sample for family in families for sample in family.samples}
    assert samples["smgw_records_total"].value == ok(gateway.wan.get("/v1/status"))["log_size"] == 4
    assert (samples["smgw_limit_watts"].value, samples["smgw_limit_watts"].labels["cls_id"]) == (
        0,
        "wallbox",
    )
    assert samples["smgw_device_reachable"].value == 0
