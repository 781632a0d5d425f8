package httpapi

import (
	"context"
	"encoding/json"
	"net/http"
	"testing"

	"trivet/cluster"
	"trivet/fsm/jobs"
	"trivet/test/must"
	"trivet/transport/apijson"
	"trivet/transport/jobops"
)

func (tm team) auditRecords() int {
	var page apijson.Page[apijson.AuditRecord]
	must.Succeed(tm, json.Unmarshal([]byte(tm.as("root", "GET /v1/audit", "", 200)), &page))
	return page.Total
}

func TestARefusedRequestLeavesNoAuditRecord(t *testing.T) {
	tm := newTeam(t)
	for _, row := range tm.server.routes() {
		if row.audit == "" {
			continue
		}
		request, before := wildcards.ReplaceAllString(row.pattern, "ab"), tm.auditRecords()
		got := tm.ask("root", request, "")
		if got.Code >= http.StatusBadRequest && tm.auditRecords() != before {
			t.Errorf("%s was refused with %d, and left a record", request, got.Code)
		}
	}
}

func TestRevokingAHeldLockLeavesOneAuditRecord(t *testing.T) {
	tm := newTeam(t)
	tm.as("app", "POST /v1/locks/k/acquire", "", 200)
	before := tm.auditRecords()
	tm.as("operator", "POST /v1/locks/k/revoke", "", 200)
	if added := tm.auditRecords() - before; added != 1 {
		t.Errorf("it left %d", added)
	}
}

func TestAJobThatIsReachedAtTheSecondTryLeavesAnAuditRecord(t *testing.T) {
	tm := newTeam(t)
	missThenRequeue := func(ctx context.Context, node *cluster.Node, jid string) error {
		_, err := cluster.Do(ctx, node, &jobs.Move{From: jobs.Retries, Action: jobs.Requeue, Keys: []jobs.Key{{ID: 1}}})
		must.Succeed(t, err)
		return jobops.Requeue(ctx, node, jid)
	}
	row := route{pattern: "POST /chase/{jid}", needs: operate, audit: "requeue job", handle: ok(tm.server, func(r *request) (apijson.Story, error) {
		return actOnJID(r, unknownState, missThenRequeue)
	})}
	tm.server.mux.HandleFunc(row.pattern, func(w http.ResponseWriter, r *http.Request) { must.Succeed(t, tm.server.dispatch(row, w, r)) })

	tm.as("app", "POST /v1/jobs", `{"jid":"moving-job","jobtype":"T","args":[],"at":"2100-01-01T00:00:00Z"}`, 201)
	before := tm.auditRecords()
	tm.as("operator", "POST /chase/moving-job", "", 200)
	if added := tm.auditRecords() - before; added != 1 {
		t.Errorf("it left %d", added)
	}
}
