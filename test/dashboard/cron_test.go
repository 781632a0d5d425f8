package dashboard

import (
	"fmt"
	"net/http"
	"testing"

	"trivet/test/must"
	"trivet/test/wire"
)

func testDidTheCronRun(t *testing.T, s site) {
	output := hostile("disk full")
	setRule := func(script string) {
		s.send(http.MethodPut, "/v1/rules/dump", fmt.Sprintf(`{"pattern":"dump.","runner":"direct","args":["sh","-c",%q,%q]}`, script, output))
	}
	setRule(`echo "$0"; exit 3`)
	s.visit("Cron")
	s.click("New entry")
	s.save("name", "nightly", "schedule", "@yearly", "target", "rule", "rule", "dump", "timeout", "5m")
	s.saved()
	s.clickInRow("nightly", "Run now")
	s.seesRow("nightly", "failed")
	s.clickInRow("nightly", "Run now")
	s.seesRow("nightly", "failed 2 in a row")

	s.click("nightly")
	s.sees(".banner", "The last run failed", "status 3")
	s.sees(".facts", "Last success none on record", "Timeout 5m")
	s.seesRows(2)
	s.seesRow("on request", "failed", "status 3", output)
	s.look("cron-entry")
	setRule(`echo "dumped $0"`)
	s.click("Run now")
	s.sees("h1", "succeeded")
	s.seesRow("succeeded", "dumped "+output)
	s.holds(`!document.querySelector('main .banner')`)

	s.click("Pause")
	s.sees(".facts", "Next run paused")
	s.wantStored("/v1/cron/nightly", `"paused":true`)
	s.click("Resume")
	s.sees(".facts", "Next run 20")

	// The run of a job lasts until a worker has reported on it.
	s.send(http.MethodPut, "/v1/cron/digest", `{"schedule":"@yearly","job":{"jobtype":"Digest","queue":"digests","retry":0}}`)
	s.visit("Cron")
	s.click("digest")
	s.sees(".empty", "No run is on record")
	s.click("Run now")
	s.seesRow("running")
	worker := wire.Faktory(t, s.node.Faktory())
	jid := fetch(t, worker, "digests").ID
	must.Succeed(t, worker.Fail(jid, hostile("no mail")))
	s.seesRow("failed", jid, hostile("no mail"))
	s.visit("Cron")
	s.seesRow("digest", "failed")
	s.look("cron")
}
