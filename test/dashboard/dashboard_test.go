package dashboard

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

// hostile is text that would run, or lead astray, if it were taken for markup or for part of an
// address. A page passes by showing it to the letter.
func hostile(name string) string {
	return name + `"'><img/src=x/onerror=alert(1)></td><script>alert(2)</script>&amp;/../?a=%2F#é`
}

// A site is a cluster as a test of one area sees it: data goes in through one node, and is looked
// at through another.
type site struct {
	*tab
	node *harness.Node
}

// The parts share a cluster and run in order. The later ones look at what the earlier ones left.
func TestOnAFollower(t *testing.T) {
	harness.NeedProgram(t, "chromium")
	// Chromium raises its own priority if it may, and on few cores starves the nodes into elections.
	c := harness.Start(t, 3, harness.Flags("--election-timeout=2s"))
	for _, part := range []struct {
		name string
		test func(*testing.T, site)
	}{
		{"empty pages", testEmptyPages},
		{"queues", testQueues},
		{"scheduled jobs", testScheduled},
		{"retries and dead jobs", testRetriesAndDead},
		{"workers", testWorkers},
		{"locks", testLocks},
		{"values", testValues},
		{"schedules and rules", testSchedules},
		{"batches and tracking", testBatchesAndTracking},
		{"throttles and job locks", testThrottlesAndJobLocks},
		{"cron", testCron},
		{"editing throttles", testEditingThrottles},
		{"editing rules and schedules", testEditingRulesAndSchedules},
		{"editing cron entries", testEditingCron},
		{"did the cron run", testDidTheCronRun},
		{"what happened to this job", testWhatHappenedToThisJob},
		{"why is it waiting", testWhyIsItWaiting},
		{"what is failing", testWhatIsFailing},
		{"search", testSearch},
		{"a dead worker's jobs", testJobsOfADeadWorker},
		{"uniqueness", testUniqueness},
		{"policies", testPolicies},
		{"deleting and memory", testDeletingAndMemory},
		{"overview", testOverview},
		{"keyboard", testKeyboard},
		{"phone and dark mode", testPhoneAndDarkMode},
	} {
		leader, follower := c.Leader(), c.Followers()[0]
		t.Run(part.name, func(t *testing.T) { part.test(t, site{openTab(t, follower.URL("/")), leader}) })
	}

	leading, other := c.Leader(), c.Followers()
	t.Run("failing nodes", func(t *testing.T) {
		b := openTab(t, other[0].URL("/"))
		b.sees(".card", "Can lose 1 node")
		other[1].Kill()
		b.sees("#warnings", "One failure away", "2 of 3")
		b.seesRow(other[1].Name, "unreachable")
		b.visit("Queues")
		leading.Kill()
		b.clickInRow("", "Pause")
		b.sees("#notice .bad", "Pause")
		b.sees("#warnings", "Quorum is lost", "1 of 3")
		b.visit("Overview")
		b.seesRow(leading.Name, "unreachable")
		other[0].Kill()
		b.sees("#warnings", "out of date", "does not answer")
	})
}

// listings are the menu's entries, with what each says when it has nothing to show.
var listings = [][2]string{
	{"Queues", "No queues yet"},
	{"Workers", "No workers"},
	{"Busy", "No job is running"},
	{"Scheduled", "No jobs are scheduled"},
	{"Retries", "Nothing to retry"},
	{"Dead", "No dead jobs"},
	{"History", "No job has ended"},
	{"Job types", "No job has run"},
	{"Errors", "Nothing is failing"},
	{"Policies", "No policies"},
	{"Unique", "No job is unique"},
	{"Blocked", "No job waits"},
	{"Batches", "No batches"},
	{"Tracked", "No job is tracked"},
	{"Throttles", "No throttles"},
	{"Locks", "Nothing is locked"},
	{"Keys", "No keys"},
	{"Counters", "No counters"},
	{"Lists", "No lists"},
	{"Barriers", "Nobody waits"},
	{"Schedules", "No schedules"},
	{"Rules", "No rules"},
	{"Cron", "No cron entries"},
	{"Audit log", "Nothing has been changed"},
	{"Tokens", "No named tokens"},
}

func testEmptyPages(_ *testing.T, s site) {
	s.holds(fmt.Sprintf(`document.querySelectorAll('nav a').length === %d`, len(listings)+2)) // and Overview and Memory
	for _, page := range listings {
		s.visit(page[0])
		s.sees(".empty", page[1])
	}
	for _, stale := range [][2]string{
		{"locks/free", "Nobody holds this key"},
		{"queues/..", "There is no such page"},
		{"keys/none", "There is no such key"},
		{"dead/nonsense", "cannot be loaded"},
	} {
		s.holds(fmt.Sprintf(`location.hash = '#/%s'`, stale[0]))
		s.sees(".empty", stale[1])
	}
}

func testOverview(t *testing.T, s site) {
	s.sees("#node", "follower")
	s.seesRow(s.node.Name, "leader", "reachable")
	s.seesRow("this node", "follower", "entr")
	s.seesRows(3)
	s.holds(`document.querySelectorAll('.day').length === 30 && document.querySelector('#warnings').innerText === ''`)

	worker := wire.Faktory(t, s.node.Faktory())
	must.Succeed(t, worker.Push(wire.Job{ID: "charted-job", Queue: "charted"}))
	must.Succeed(t, worker.Ack(fetch(t, worker, "charted").ID))
	info, err := worker.Info()
	must.Succeed(t, err)
	s.sees(".tile", fmt.Sprintf("Processed %d %d failed", info.Processed, info.Failures))
	s.sees(".card", "Jobs a day", fmt.Sprintf("%d processed %d failed", info.Processed, info.Failures))
	s.do(chromedp.Reload()) // the live chart opens with its past
	s.holds(`document.querySelector('.processed polyline')?.getBBox().height > 0`)
	s.holds(`[...document.querySelectorAll('.day .failed')].some((bar) => bar.getBBox().height > 0)`)
	s.click("90 days")
	s.holds(`document.querySelectorAll('.day').length === 90`)

	s.clickIn("#node", "", "Live")
	s.clickIn("#node", "", "Paused")
	s.sees("#node", "Live")
}

func testKeyboard(t *testing.T, s site) {
	producer := wire.Faktory(t, s.node.Faktory())
	must.Succeed(t, producer.Push(wire.Job{ID: "typed-job-1", Queue: "typed"}))
	tabTo := func(label string) {
		t.Helper()
		harness.Eventually(t, "the focus on "+label, func() error {
			s.press(kb.Tab)
			got, err := chromedp.Run(s.ctx, chromedp.Evaluate[string](`document.activeElement.firstChild?.textContent ?? ''`))
			if err == nil && got != label {
				return fmt.Errorf("it is on %q", got)
			}
			return err
		})
	}
	tabTo("Queues")
	s.press(kb.Enter)
	s.search("typed")
	s.seesRows(1)
	tabTo("Clear")

	// The focus outlasts a refresh, and a question's default is no.
	must.Succeed(t, producer.Push(wire.Job{ID: "typed-job-2", Queue: "typed"}))
	s.seesRow("typed no workers 2")
	for _, refusal := range []string{kb.Escape, kb.Enter} {
		s.press(kb.Enter)
		s.sees("dialog[open]", "now 2 jobs")
		s.press(refusal)
		s.holds(`!document.querySelector('dialog[open]')`)
	}
	s.wantQueued("typed", 2)
	s.press(kb.Enter)
	s.sees("dialog[open]", "now 2 jobs")
	s.press(kb.Tab + kb.Enter)
	s.sees(".empty", "Nothing matches")
	s.wantQueued("typed", 0)
}

func testPhoneAndDarkMode(_ *testing.T, s site) {
	const brightness = `Number(getComputedStyle(document.body).backgroundColor.match(/\d+/)[0])`
	for scheme, condition := range map[string]string{"light": " > 200", "dark": " < 50"} {
		s.prefer(scheme)
		s.holds(brightness + condition)
	}

	s.do(chromedp.EmulateViewport(360, 740))
	s.seesRows(3)
	s.holds(fits)
	for _, page := range listings {
		s.visit(page[0])
		s.holds(fits)
	}
}

func TestPasswordAndForeignPages(t *testing.T) {
	harness.NeedProgram(t, "chromium")
	node := harness.Start(t, 1, harness.Flags("--http-token=s3cret")).Nodes[0]
	if code, _, err := node.Request(http.MethodGet, "/", ""); err != nil || code != http.StatusUnauthorized {
		t.Fatalf("without the password: got %d, %v", code, err)
	}
	node.Web.Token = "s3cret"
	must.Succeed(t, wire.Faktory(t, node.Faktory()).Push(wire.Job{ID: "guarded-job", Queue: "guarded"}))

	b := openTab(t, "http://anyone:s3cret@"+node.HTTP()+"/")
	b.seesRow("this node", "leader")
	b.visit("Queues")
	b.clickInRow("guarded", "Pause")
	b.seesRow("guarded", "paused")

	// The browser now knows the password, and would send it for any page.
	elsewhere := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><body><script>
			fetch(%q, {method: 'POST', mode: 'no-cors', credentials: 'include'}).then(() => document.body.append('answered'))
		</script>`, node.URL("/v1/queues/guarded/resume"))
	}))
	defer elsewhere.Close()
	b.do(chromedp.Navigate(elsewhere.URL))
	b.sees("body", "answered")
	b.do(chromedp.Navigate(node.URL("/#/queues")))
	b.seesRow("guarded", "paused")
}
