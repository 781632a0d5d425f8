package dashboard

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"trivet/test/must"
	"trivet/test/wire"
)

func testWhatHappenedToThisJob(t *testing.T, s site) {
	jid, wid, name := hostile("jid"), hostile("teller"), hostile("Invoice")
	worker := wire.Faktory(t, s.node.Faktory(), wire.Worker(wid))
	s.send(http.MethodPut, "/v1/queues/told/policy", `{"backoff":{"base":"1h"}}`) // so that a failed job stays put
	must.Succeed(t, worker.Push(wire.Job{
		ID: jid, Queue: "told", Type: "ActiveJob::Wrapper", Args: []any{"card-4242"}, Custom: map[string]any{"wrapped": name},
	}))
	fetch(t, worker, "told")
	s.find(" " + jid + " ")
	s.sees("h1", name, "working")
	s.seesRow(wid, "running")

	must.Succeed(t, worker.Fail(jid, hostile("declined")))
	s.seesRow(wid, hostile("declined"))
	s.sees(".card", "Last failure", "--faktory-backtrace")
	s.look("story-retrying")
	s.sees("h1", "retrying")
	s.click("Retry")
	s.sees("h1", "enqueued")
	must.Succeed(t, worker.Ack(fetch(t, worker, "told").ID))
	s.sees("h1", name, "done")
	s.seesRows(2)
	s.seesRow(wid, "succeeded")
	s.sees(".card", "Arguments", "purged")
	s.holds(`!document.body.textContent.includes('card-4242')`)
	s.look("story-done")

	must.Succeed(t, worker.Push(wire.Job{ID: "unwanted-job", Queue: "told", Type: "Unwanted"}))
	s.find("unwanted-job")
	s.click("Cancel job")
	s.answer("unwanted-job", "Cancel job")
	s.sees("h1", "Unwanted cancelled")
	s.wantQueued("told", 0)

	must.Succeed(t, worker.Push(wire.Job{ID: "one-chance", Queue: "told", Type: "Once", Retry: new(-1)}))
	must.Succeed(t, worker.Fail(fetch(t, worker, "told").ID, "no"))
	s.find("one-chance")
	s.sees(".card", "Last failure", "no retries left")

	s.visit("History")
	s.seesRow(name, jid, "told done")
	s.look("history")
	s.click("Cancelled")
	s.seesRows(1)
	s.click("Unwanted")
	s.sees("h1", "Unwanted cancelled")
}

func testWhyIsItWaiting(t *testing.T, s site) {
	worker, key := wire.Faktory(t, s.node.Faktory(), wire.Worker("patient-worker")), hostile("ledger")
	push := func(jid string, job wire.Job) {
		t.Helper()
		job.ID, job.Type = jid, hostile("Patient")
		must.Succeed(t, worker.Push(job))
	}
	explains := func(texts ...string) {
		t.Helper()
		_, err := worker.Beat() // or a slow run would see the worker dropped
		must.Succeed(t, err)
		s.sees("main .banner", texts...)
	}

	push("waits-for-time", wire.Job{Queue: "slow", At: time.Now().Add(3 * time.Hour).Format(time.RFC3339)})
	s.find("waits-for-time")
	explains("Waiting for its time", "in 2h 59m")

	s.send(http.MethodPut, "/v1/throttles/slow", `{"concurrency":2}`)
	for i := range 4 {
		push(fmt.Sprint("waits-in-line-", i), wire.Job{Queue: "slow"})
	}
	s.find("waits-in-line-3")
	explains("Waiting for a worker", "Nobody fetches from queue slow")
	fetch(t, worker, "slow")
	explains("Waiting for its turn", "2 jobs are ahead")
	fetch(t, worker, "slow")
	explains("Waiting for a free slot")
	s.click("slow")
	s.sees("h1", "slow throttled")
	s.sees(".facts", "Throttle 2 of 2 at once")
	s.click("Pause")
	s.sees("h1", "slow paused")
	s.find("waits-in-line-3")
	explains("Queue slow is paused")

	for i := range 2 {
		push(fmt.Sprint("waits-for-lock-", i), wire.Job{Queue: "ledgers", Custom: map[string]any{"lock": key}})
	}
	push("passes-the-lock", wire.Job{Queue: "ledgers"})
	fetch(t, worker, "ledgers")
	fetch(t, worker, "ledgers")
	s.find("waits-for-lock-1")
	explains("Waiting for a lock", key, "held by job waits-for-lock-0 on worker patient-worker")
	s.look("story-waiting")
	s.click(key)
	s.sees(".card", "Holders", "job waits-for-lock-0 on worker patient-worker", "through "+s.node.Name)
	s.sees(".card", "Waiters", "job waits-for-lock-1 in ledgers")
	s.click("waits-for-lock-0")
	s.sees("h1", "working")

	s.visit("Queues")
	s.seesRow("ledgers blocked 1 2 1")
	s.look("queues")
	s.visit("Workers")
	s.seesRow("patient-worker", "ledgers")
	s.look("workers")
}

func testWhatIsFailing(t *testing.T, s site) {
	worker, name, errType := wire.Faktory(t, s.node.Faktory()), hostile("Charge"), hostile("Timeout")
	for i := range 5 {
		must.Succeed(t, worker.Push(wire.Job{ID: fmt.Sprint("charge-job-", i), Queue: "charges", Type: name, Retry: new(-1)}))
		report := map[string]any{"jid": fetch(t, worker, "charges").ID, "errtype": errType, "message": hostile(fmt.Sprintf("order %d ", 700+i))}
		switch i {
		case 3:
			report["errtype"] = "Declined"
		case 4:
			must.Succeed(t, worker.Ack("charge-job-4"))
			continue
		}
		must.Succeed(t, worker.OK("FAIL", report))
	}

	s.visit("Job types")
	s.click("Last hour")
	s.seesRow(name + " 5 4 80.0%")
	s.look("jobtypes")
	s.click(name)
	s.sees("h1", name)
	s.holds(`[...document.querySelectorAll('.day .failed')].some((bar) => bar.getBBox().height > 0)`)
	s.holds(`document.querySelectorAll('.day').length === 3 * 60`)
	s.look("jobtype")
	s.click("Last day")
	s.holds(`document.querySelectorAll('.day').length === 3 * 24`)
	s.click("Dead")
	s.seesRows(4)

	s.visit("Errors")
	s.seesRow(errType, hostile("order 702 "), name+" 3")
	s.seesRow("Declined", name+" 1")
	s.look("errors")
	s.clickInRow(errType, "Retry")
	s.answer("now 3 jobs", "Retry")
	s.isTold("Enqueued 3 jobs")
	s.wantQueued("charges", 3)

	// An action on the list of one group reaches no other dead job.
	s.click("Declined")
	s.seesRows(1)
	s.look("dead-of-one-error")
	s.click("Delete matches")
	s.answer("now 1 job", "Delete matches")
	s.isTold("Deleted 1 job")
	s.click("Show any error")
	s.seesRow("Once")
}

func testSearch(t *testing.T, s site) {
	_, err := wire.Faktory(t, s.node.Faktory()).Do(`PUSH {"jid":"from-python","jobtype":"Greet","queue":"greetings","args":["zo\u00eb"]}`)
	must.Succeed(t, err)
	must.Succeed(t, wire.Ztick(t, s.node.Ztick()).Set("zoë.birthday", time.Now().Add(time.Hour)))
	s.find("zoë")
	s.sees(".card", "Queue greetings", `Greet ["zoë"]`)
	s.seesRow("zoë.birthday Schedules")
	s.look("search")
	s.click("Greet")
	s.sees(".card", "Arguments", `["zoë"]`)
	s.find(hostile("nowhere"))
	s.sees("main", hostile("nowhere"), "Nothing matches")
}

func testJobsOfADeadWorker(t *testing.T, s site) {
	wid := hostile("doomed")
	worker := wire.Faktory(t, s.node.Faktory(), wire.Worker(wid))
	for i := range 3 {
		must.Succeed(t, worker.Push(wire.Job{ID: fmt.Sprint("orphaned-", i), Queue: "orphans"}))
		fetch(t, worker, "orphans")
	}
	worker.Close()

	s.visit("Busy")
	s.look("busy")
	s.clickInRow("orphaned-0", "Requeue")
	s.answer("orphaned-0", "Requeue")
	s.isTold("Enqueued the job")
	s.wantQueued("orphans", 1)
	s.clickInRow(wid, "all its jobs")
	s.click("Requeue all")
	s.answer("now 2 jobs", "Requeue all")
	s.isTold("Enqueued 2 jobs")
	s.wantQueued("orphans", 3)
}

func testUniqueness(t *testing.T, s site) {
	producer := wire.Faktory(t, s.node.Faktory())
	job := wire.Job{ID: "unique-job-1", Queue: "singles", Type: hostile("Single"), Custom: map[string]any{"unique_for": 600}}
	must.Succeed(t, producer.Push(job))
	job.ID = "unique-job-2"
	if err := producer.Push(job); wire.Refusal(err) == "" {
		t.Fatalf("a duplicate: got %v", err)
	}
	s.visit("Unique")
	s.seesRow(job.Type, "unique-job-1 singles", "9m")
	s.look("unique")
	s.click("Release")
	s.answer("unique-job-1", "Release")
	s.sees(".empty", "No job is unique")
	must.Succeed(t, producer.Push(job))
}
