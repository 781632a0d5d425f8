package dashboard

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"trivet/test/must"
	"trivet/test/wire"
)

func fetch(t *testing.T, worker *wire.FaktoryClient, queue string) wire.Job {
	t.Helper()
	job, found, err := worker.Fetch(queue)
	if err != nil || !found {
		t.Fatalf("fetch from %q: found %v, %v", queue, found, err)
	}
	return job
}

// send calls the HTTP API, which must agree.
func (s site) send(method, path, body string) {
	s.t.Helper()
	if code, reply, err := s.node.Request(method, path, body); err != nil || code >= http.StatusMultipleChoices {
		s.t.Fatalf("%s %s: %d %s, %v", method, path, code, reply, err)
	}
}

// wantQueued asks the Faktory port, so that the page is not its own witness.
func (s site) wantQueued(queue string, want int) {
	s.t.Helper()
	info, err := wire.Faktory(s.t, s.node.Faktory()).Info()
	if got := info.Queues[queue]; err != nil || got != want {
		s.t.Fatalf("queue %q holds %d jobs, want %d (%v)", queue, got, want, err)
	}
}

func testQueues(t *testing.T, s site) {
	// Markup cannot be a queue's name. The worst that can are one that a browser resolves, and a long one.
	const queue = ".."
	producer, long := wire.Faktory(t, s.node.Faktory()), strings.Repeat("W", 1024)
	if err := producer.Push(wire.Job{ID: "refused-job", Queue: hostile("queue")}); wire.Refusal(err) == "" {
		t.Fatalf("a queue named in markup: got %v", err)
	}
	for i := range 4 {
		must.Succeed(t, producer.Push(wire.Job{
			ID: fmt.Sprint("waiting-", i), Queue: queue, Type: hostile(fmt.Sprint("Type", i)),
			Args: []any{json.Number("9007199254740993")}, Custom: map[string]any{"id": json.Number("9007199254740995")},
		}))
	}
	must.Succeed(t, producer.Push(wire.Job{ID: "bystander", Queue: long}))

	s.visit("Queues")
	s.seesRow(queue + " no workers 4")
	s.clickInRow(queue, "Pause")
	s.seesRow(queue + " paused 4")
	s.click(queue)
	s.sees("h1", queue, "paused")
	s.click("Resume")
	s.sees("h1", queue, "no workers")

	s.click(hostile("Type0"))
	s.sees("h1", hostile("Type0"))
	s.sees(".card", "Arguments", "[9007199254740993]")
	s.click("The whole job as JSON")
	s.sees("details", "9007199254740995")
	s.click("Delete")
	s.answer("waiting-0", "Delete")
	s.seesRows(3)

	s.clickInRow("waiting-1", "Select")
	s.click("Delete selected")
	s.answer("1 selected job", "Delete selected")
	s.seesRows(2)
	s.wantQueued(queue, 2)

	s.visit("Queues")
	s.clickInRow(queue, "Clear")
	s.answer(queue, "Cancel")
	s.wantQueued(queue, 2)
	s.clickInRow(queue, "Clear")
	s.answer(queue, "Clear")
	s.seesRows(1)
	s.wantQueued(queue, 0)
	s.wantQueued(long, 1)
}

func testScheduled(t *testing.T, s site) {
	producer := wire.Faktory(t, s.node.Faktory())
	for i := range 60 {
		must.Succeed(t, producer.Push(wire.Job{
			ID: fmt.Sprint("scheduled-", i), Queue: "later", Type: fmt.Sprintf("Later%02d", i), Args: []any{[]string{"even", "odd"}[i%2]},
			At: time.Now().Add(time.Hour + time.Duration(i)*time.Minute).Format(time.RFC3339),
		}))
	}
	s.visit("Scheduled")
	s.sees("footer", "25 of 60")
	s.click("Next")
	s.seesRow("Later25")
	s.click("Next")
	s.seesRows(10)
	s.click("Previous")

	// The way back from a job leads to the same page of the list.
	s.click("Later30")
	s.sees("h1", "Later30")
	s.holds(`history.back() ?? true`)
	s.sees("footer", "Page 2")

	s.clickInRow("Later31", "Enqueue")
	s.sees("footer", "of 59")
	s.wantQueued("later", 1)

	// An action on the matches reaches the pages that are not shown, and no other job.
	s.search("ODD")
	s.sees("footer", "25 matches")
	s.click("Delete matches")
	s.answer("now 29 jobs", "Delete matches")
	s.isTold("Deleted 29 jobs")
	s.click("Show all")
	s.sees("footer", "25 of 30")

	s.click("Select this page")
	s.click("Enqueue selected")
	s.seesRows(5)
	s.wantQueued("later", 26)
	s.click("Kill all")
	s.answer("now 5 jobs", "Kill all")
	s.sees(".empty", "No jobs are scheduled")
	s.visit("Dead")
	s.seesRows(5)
	s.click("Delete all")
	s.answer("now 5 jobs", "Delete all")
	s.sees(".empty", "No dead jobs")
}

func testRetriesAndDead(t *testing.T, s site) {
	const jobCount, failures = 6, 7 // so many failures that the next try is over 20 minutes away
	worker := wire.Faktory(t, s.node.Faktory())
	for i := range jobCount {
		must.Succeed(t, worker.OK("PUSH", map[string]any{
			"jid": fmt.Sprint("failing-", i), "queue": "flaky", "jobtype": hostile(fmt.Sprint("Flaky", i)),
			"args": []string{"<b>bold</b>"}, "backtrace": 10,
		}))
	}
	for range failures {
		s.send(http.MethodPost, "/v1/jobs/retries/retry", `{"all":true}`)
		for range jobCount {
			must.Succeed(t, worker.OK("FAIL", map[string]any{
				"jid": fetch(t, worker, "flaky").ID, "errtype": hostile("Error"), "message": hostile("message"),
				"backtrace": []string{hostile("frame1"), "frame2"},
			}))
		}
	}

	s.visit("Retries")
	s.seesRow(hostile("Flaky0"), "flaky", hostile("Error"), hostile("message")+" 7 in ")
	s.click(hostile("Flaky0"))
	s.sees(".card", "Arguments", "bold")
	s.sees(".card", hostile("Error"), hostile("message"), hostile("frame1")+" frame2")
	s.click("Kill")
	s.answer("failing-0", "Kill")
	s.seesRows(5)

	s.clickInRow("Flaky1", "Retry")
	s.seesRows(4)
	s.wantQueued("flaky", 1)
	s.clickInRow("Flaky2", "Delete")
	s.answer("failing-2", "Delete")
	s.seesRows(3)
	s.clickInRow("Flaky3", "Select")
	s.clickInRow("Flaky4", "Select")
	s.click("Kill selected")
	s.answer("2 selected jobs", "Kill selected")
	s.seesRows(1)

	s.visit("Dead")
	s.seesRows(3)
	s.search("<script>")
	s.sees("footer", "3 matches")
	s.search("Flaky3")
	s.seesRows(1)
	s.click("Retry matches")
	s.answer("Flaky3", "Retry matches")
	s.isTold("Enqueued 1 job")
	s.wantQueued("flaky", 2)

	// A job that leaves while it is shown says so.
	s.click("Show all")
	s.click(hostile("Flaky4"))
	s.sees("h1", "Flaky4")
	s.send(http.MethodPost, "/v1/jobs/dead/delete", `{"jid":"failing-4"}`)
	s.sees(".empty", "no longer here")
}

func testWorkers(t *testing.T, s site) {
	odd := hostile("wid")
	first := wire.Faktory(t, s.node.Faktory(), wire.Worker(odd))
	second := wire.Faktory(t, s.node.Faktory(), wire.Worker("second-worker"))
	for i, worker := range []*wire.FaktoryClient{first, second} {
		must.Succeed(t, worker.Push(wire.Job{ID: fmt.Sprint("running-", i), Queue: "held", Type: hostile("Held")}))
		fetch(t, worker, "held")
	}
	hears := func(worker *wire.FaktoryClient, want string) {
		t.Helper()
		if got, err := worker.Beat(); err != nil || !strings.Contains(got, want) {
			t.Fatalf("BEAT: got %q, %v, want %s", got, err, want)
		}
	}

	s.visit("Busy")
	s.seesRow(hostile("Held"), "running-0", "held", odd)
	s.seesRows(2)
	s.visit("Workers")
	s.clickInRow(odd, "1 job")
	s.seesRow("running-0")
	s.seesRows(1)
	s.click(odd)
	s.seesRow(odd, "running 1 job")
	s.seesRows(1)

	s.click("Quiet")
	s.answer(odd, "Quiet")
	s.seesRow(odd, "quiet")
	hears(first, "quiet")
	s.click("Terminate")
	s.answer(odd, "Terminate")
	s.seesRow(odd, "terminating")
	hears(first, "terminate")
	hears(second, "OK")

	s.visit("Workers")
	s.click("Quiet all")
	s.answer("all workers", "Quiet all")
	s.seesRow("second-worker", "quiet")
	s.click("Terminate all")
	s.answer("all workers", "Terminate all")
	s.seesRow("second-worker", "terminating")
	hears(second, "terminate")
}
