package demo

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"trivet/test/harness"
	"trivet/test/wire"
)

const (
	jobCount     = 200
	queue        = "emails"
	lockKey      = "nightly-report"
	leaseSeconds = 120
	scheduledID  = "report.nightly"
)

// A demo has one client of each kind. None reconnects or retries, so any error ends the story.
type demo struct {
	*testing.T
	began            time.Time
	producer, worker *wire.FaktoryClient
	holder, rival    *wire.DflockdClient
	scheduler        *wire.ZtickClient
}

func TestDemo(t *testing.T) {
	cluster := harness.Start(t, 3)
	proxy := cluster.Proxy()
	// The worst case: the clients' own node is also the leader.
	if used := cluster.Behind(proxy); used != cluster.Leader() {
		harness.MustCLI(t, "members", "transfer-leader", used.Name, "--addr", used.HTTP())
	}
	d := demo{
		T: t, began: time.Now(),
		producer: wire.Faktory(t, proxy.Faktory()), worker: wire.Faktory(t, proxy.Faktory(), wire.Worker("demo")),
		holder: wire.Dflockd(t, proxy.Dflockd()), rival: wire.Dflockd(t, proxy.Dflockd()),
		scheduler: wire.Ztick(t, proxy.Ztick()),
	}
	d.say("cluster", "three nodes are up; %s leads, and the clients reach %s through a proxy", cluster.Leader().Name, cluster.Behind(proxy).Name)

	grant, err := d.holder.Lock(lockKey, 0, leaseSeconds)
	d.must(err)
	d.say("dflockd", "took the lock %q, with fence %d", lockKey, grant.Fence)
	d.push(0, jobCount/2)
	d.work(0, jobCount/4)
	d.say("faktory", "pushed %d jobs and worked %d of them", jobCount/2, jobCount/4)
	output := d.schedule(2 * time.Second)

	victim := cluster.Behind(proxy)
	victim.Kill()
	d.say("cluster", "kill -9 %s, which the clients are using", victim.Name)
	killed := time.Now()
	d.push(jobCount/2, jobCount/2+1)
	d.say("cluster", "the next PUSH waited %v and succeeded; %s leads now, and the proxy uses %s",
		time.Since(killed).Round(time.Millisecond), cluster.Leader().Name, cluster.Behind(proxy).Name)

	d.push(jobCount/2+1, jobCount)
	d.work(jobCount/4, jobCount)
	d.checkJobs(d.producer)
	d.say("faktory", "all %d jobs were worked, once each and in order", jobCount)
	d.checkLock(grant)
	d.checkSchedule(output)

	victim.Restart()
	d.checkJobs(wire.Faktory(t, victim.Faktory()))
	d.say("cluster", "%s is back and has caught up", victim.Name)
	fmt.Println("\nNothing was lost, and no client saw an error or had to reconnect.")
}

func (d demo) push(from, to int) {
	for i := from; i < to; i++ {
		d.must(d.producer.Push(wire.Job{ID: fmt.Sprint("email-", i), Type: "SendEmail", Queue: queue}))
	}
}

func (d demo) work(from, to int) {
	for i := from; i < to; i++ {
		job, _, err := d.worker.Fetch(queue)
		d.must(err)
		if job.ID != fmt.Sprint("email-", i) {
			d.Fatalf("job %d is %q", i, job.ID)
		}
		d.must(d.worker.Ack(job.ID))
	}
}

func (d demo) checkJobs(client *wire.FaktoryClient) {
	info, err := client.Info()
	d.must(err)
	if info.Processed != jobCount || info.Enqueued != 0 {
		d.Fatalf("of %d jobs, %d were processed and %d are queued", jobCount, info.Processed, info.Enqueued)
	}
}

func (d demo) checkLock(grant wire.Grant) {
	if _, err := d.rival.Lock(lockKey, 0, leaseSeconds); wire.Refusal(err) != "timeout" {
		d.Fatalf("a rival asked for the held lock: got %v, want timeout", err)
	}
	d.must(d.holder.Release(lockKey, grant.Token))
	next, err := d.rival.Lock(lockKey, 0, leaseSeconds)
	d.must(err)
	if next.Fence <= grant.Fence {
		d.Fatalf("fence %d came after %d", next.Fence, grant.Fence)
	}
	d.say("dflockd", "the lock was still held; once it was released, a rival got fence %d", next.Fence)
}

// schedule sets a shell command and returns the file that it writes to.
func (d demo) schedule(delay time.Duration) string {
	output := filepath.Join(d.TempDir(), "report")
	d.must(d.scheduler.SetRule("reports", "report.", "shell", `echo "ran $TRIVET_JOB_ID" >>'`+output+`'`))
	d.must(d.scheduler.Set(scheduledID, time.Now().Add(delay)))
	d.say("ztick", "scheduled a shell command for %v from now", delay)
	return output
}

func (d demo) checkSchedule(output string) {
	harness.WaitFor(d, "the scheduled command", func() bool {
		job, err := d.scheduler.Get(scheduledID)
		d.must(err)
		return job.Status == "executed"
	})
	written, err := os.ReadFile(output)
	d.must(err)
	if string(written) != "ran "+scheduledID+"\n" {
		d.Fatalf("the command wrote %q", written)
	}
	d.say("ztick", "the command fired once, and wrote %q", strings.TrimSpace(string(written)))
}

func (d demo) say(topic, format string, args ...any) {
	fmt.Printf("%5.2fs  %-8s %s\n", time.Since(d.began).Seconds(), topic, fmt.Sprintf(format, args...))
}

func (d demo) must(err error) {
	d.Helper()
	if err != nil {
		d.Fatal(err)
	}
}
