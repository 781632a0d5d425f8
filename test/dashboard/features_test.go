package dashboard

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"trivet/test/must"
	"trivet/test/wire"
)

// wantGone asks the API, so that the page is not its own witness.
func (s site) wantGone(method, path string) {
	s.t.Helper()
	if code, reply, err := s.node.Request(method, path, ""); err != nil || code != http.StatusNotFound {
		s.t.Errorf("%s %s: got %d %s, %v", method, path, code, reply, err)
	}
}

func testBatchesAndTracking(t *testing.T, s site) {
	worker, description := wire.Faktory(t, s.node.Faktory()), hostile("batch")
	callback := map[string]any{"jobtype": "Done", "queue": "callbacks", "args": []any{}}
	bid, err := worker.DoJSON("BATCH NEW", map[string]any{"description": description, "complete": callback, "success": callback})
	must.Succeed(t, err)
	for i := range 2 {
		must.Succeed(t, worker.Push(wire.Job{
			ID: fmt.Sprint("batched-", i), Queue: "batched", Type: "Part", Retry: new(1),
			Custom: map[string]any{"bid": bid, "track": 1},
		}))
	}
	_, err = worker.Do("BATCH COMMIT " + bid)
	must.Succeed(t, err)
	must.Succeed(t, worker.Ack(fetch(t, worker, "batched").ID))
	running := fetch(t, worker, "batched").ID
	must.Succeed(t, worker.OK("TRACK SET", map[string]any{"jid": running, "percent": 40, "desc": hostile("step")}))

	s.visit("Tracked")
	s.seesRow("batched-0", "success")
	s.seesRow(running, hostile("step"), "working 40%")

	// With its one retry used up, the job stays put in the dead set.
	must.Succeed(t, worker.Fail(running, "first"))
	s.send(http.MethodPost, "/v1/jobs/retries/retry", fmt.Sprintf(`{"jid":%q}`, running))
	must.Succeed(t, worker.Fail(fetch(t, worker, "batched").ID, "second"))

	s.visit("Batches")
	s.click("Finished")
	s.sees(".empty", "Nothing matches")
	s.click("Unfinished")
	s.seesRow(description, bid, "committed 1 of 2 1 enqueued waiting")
	s.click(description)
	s.sees(".card", "Complete enqueued Success waiting")
	s.click("Dead")
	s.seesRows(1)
	s.click("Part")
	s.click(bid)
	s.sees("h1", description)
}

func testThrottlesAndJobLocks(t *testing.T, s site) {
	worker, key := wire.Faktory(t, s.node.Faktory()), hostile("account")
	s.send(http.MethodPut, "/v1/throttles/limited", `{"concurrency":4,"timeout_ms":600000}`)
	for i := range 2 {
		must.Succeed(t, worker.Push(wire.Job{ID: fmt.Sprint("locking-", i), Queue: "limited", Custom: map[string]any{"lock": key}}))
	}
	must.Succeed(t, worker.Push(wire.Job{ID: "passing-by", Queue: "limited"}))
	fetch(t, worker, "limited")
	fetch(t, worker, "limited")

	s.visit("Blocked")
	s.seesRow("locking-1", "limited", key)
	s.click(key)
	s.sees(".card", "Holders", "job")
	s.click("Jobs that wait for it")
	s.sees("footer", "1 match")

	s.visit("Throttles")
	s.seesRow("limited 2 4 no limit up to 10m")
	s.click("Remove")
	s.answer("limited", "Remove")
	s.sees(".empty", "No throttles")
	s.wantGone(http.MethodDelete, "/v1/throttles/limited")
}

func testCron(t *testing.T, s site) {
	client := wire.Ztick(t, s.node.Ztick())
	must.Succeed(t, client.SetRule("bridge", "bridge.", "faktory", "bridged", hostile("Bridged")))
	must.Succeed(t, client.Set("bridge.now", time.Now()))
	s.send(http.MethodPut, "/v1/cron/yearly",
		fmt.Sprintf(`{"schedule":"0 9 1 1 *","time_zone":"Europe/Oslo","job":{"jobtype":%q,"args":[7]}}`, hostile("Yearly")))
	s.send(http.MethodPut, "/v1/cron/often", `{"schedule":"@every 1s","rule":"bridge"}`)

	s.visit("Cron")
	s.seesRow("yearly", "0 9 1 1 * Europe/Oslo", hostile("Yearly")+" to default [7] in ", "never 0")
	s.seesRow("often", "@every 1s", "bridge")
	s.holds(`[...document.querySelectorAll('[data-label=Runs]')].some((cell) => parseInt(cell.innerText) > 0)`)
	s.clickInRow("often", "bridge")
	s.seesRow("bridge", "faktory bridged "+hostile("Bridged"), "executed")
	s.visit("Cron")
	s.clickInRow("often", "Remove")
	s.answer("often", "Remove")
	s.seesRows(1)
	s.wantGone(http.MethodGet, "/v1/cron/often")
}
