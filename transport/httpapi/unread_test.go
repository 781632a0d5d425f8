package httpapi

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"trivet/cluster/clustertest"
)

func TestNoRouteActsOnADryRunThatItDoesNotRead(t *testing.T) {
	doc, err := openapi3.NewLoader().LoadFromData(openAPI)
	if err != nil {
		t.Fatal(err)
	}
	s, wildcard := newServer(clustertest.Start(t), Config{}), regexp.MustCompile(`\{.*?\}`)
	for _, row := range s.routes() {
		method, path, _ := strings.Cut(row.pattern, " ")
		if method != http.MethodGet && doc.Paths.Value(path).GetOperation(method).RequestBody == nil {
			check(t, s, []exchange{{wildcard.ReplaceAllString(row.pattern, "x"), `{"dry_run":true}`, 400, `unknown field \"dry_run\"`}})
		}
	}
}

func TestBodiesOfRoutesThatReadNone(t *testing.T) {
	const remove, pause, cancel, requeue = "DELETE /v1/queues/q", "POST /v1/queues/q/pause", "POST /v1/jids/j/cancel", "POST /v1/jids/j/requeue"
	check(t, newServer(clustertest.Start(t), Config{}), []exchange{
		{"POST /v1/jobs", `{"jid":"j","jobtype":"T","queue":"q"}`, 201, ""},
		{remove, `{"why":"x", "dryRun": "yes"}`, 400, "no dry run"},
		{remove, `{dry_run:true}`, 400, "no dry run"},
		{remove, `dry-run=1`, 400, "no dry run"},
		{cancel, `{garbage`, 400, "not JSON"},
		{cancel, `{"why":"x"}`, 400, "takes none"},
		{cancel, `[1]`, 400, "must be an object"},
		{requeue, ``, 200, `"state":"enqueued"`},
		{requeue, ` {} `, 200, `"state":"enqueued"`},
		{requeue, `null`, 200, `"state":"enqueued"`},
		{pause, `{"why":"the dry run: done"}`, 200, "ok"},
		{pause, `{"dry_run":false,"preview":null}`, 200, "ok"},
		{remove, `{garbage`, 200, "ok"},
	})
}
