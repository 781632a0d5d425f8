package ztick

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

const (
	jobBody  = `{"execution":"2100-01-01T01:00:00+01:00","more":1}`
	ruleBody = `{"pattern":"deploy.","runner":"shell","args":["true"]}`
)

// call takes "METHOD PATH [BODY]" and returns "STATUS BODY".
func (f fixture) call(secret, request string) string {
	method, rest, _ := strings.Cut(request, " ")
	path, body, _ := strings.Cut(rest, " ")
	r, w := httptest.NewRequest(method, path, strings.NewReader(body)), httptest.NewRecorder()
	if secret != "" {
		r.Header.Set("Authorization", "Bearer "+secret)
	}
	f.ServeHTTP(w, r)
	if kind := w.Header().Get("Content-Type"); (kind == "application/json") != (w.Body.Len() > 0) {
		f.t.Errorf("%.80s: content type %q", request, kind)
	}
	return strings.TrimSpace(fmt.Sprint(w.Code, " ", w.Body))
}

func (f fixture) script(secret string, steps [][2]string) {
	f.t.Helper()
	for _, step := range steps {
		if got := f.call(secret, step[0]); got != step[1] {
			f.t.Errorf("%.200s\ngot  %s\nwant %s", step[0], got, step[1])
		}
	}
}

func refusal(status int, text string) string { return fmt.Sprintf(`%d {"error":%q}`, status, text) }

func TestRESTJobs(t *testing.T) {
	f := setup(t, "")
	const odd, plain = `{"id":"a/../%41|","status":"planned","execution":` + future + `}`, `{"id":"b","status":"planned","execution":` + future + `}`
	f.script("", [][2]string{
		{"GET /health", `200 {"status":"ok"}`},
		{"GET /jobs", "200 []"},
		{"PUT /jobs/a/../%41| " + jobBody, "200 " + odd},
		{"PUT /jobs/b " + jobBody, "200 " + plain},
		{`PUT /jobs/b {"execution":"2100-01-01T00:00:00+0000"}`, "200 " + plain},
		{`PUT /jobs/b {"execution":"2100-01-01T00:00:00"}`, "200 " + plain},
		{"PUT /jobs/b \ufeff" + jobBody, "200 " + plain},
		{"GET /jobs/b?x=1", "200 " + plain},
		{"GET /jobs", "200 [" + odd + "," + plain + "]"},
		{"GET /jobs?x=1&prefix=a/../%41", "200 [" + odd + "]"},
		{"DELETE /jobs/b", "204"},
		{"DELETE /jobs/b", refusal(404, "not found")},
		{"GET /jobs/b", refusal(404, "not found")},
		{"GET /jobsb", refusal(404, "not found")},
		{"POST /jobs/b", refusal(405, "method not allowed")},
		{"PUT /jobs " + jobBody, refusal(405, "method not allowed")},
		{"POST /health", refusal(405, "method not allowed")},
		{"PUT /jobs/ " + jobBody, refusal(400, "missing resource id")},
		{"PUT /jobs/b", refusal(400, "missing content-length")},
		{"PUT /jobs/b {}", refusal(400, "invalid json")},
		{`PUT /jobs/b {"execution":1}`, refusal(400, "invalid json")},
		{`PUT /jobs/b {"execution":"1"}`, refusal(400, "invalid json")},
		{"PUT /jobs/b " + jobBody + "x", refusal(400, "invalid json")},
		{"PUT /jobs/" + strings.Repeat("b", maxLineBytes+1) + " " + jobBody, refusal(400, "bad request")},
		{"PUT /jobs/b " + jobBody + strings.Repeat(" ", maxBodyBytes), refusal(413, "body too large")},
	})
	f.want("q QUERY\n", "q a/../%41| planned "+future+"\nq OK\n")
}

func TestRESTRules(t *testing.T) {
	f := setup(t, "")
	put := func(id, runner string) string { return "PUT /rules/" + id + ` {"pattern":"","runner":` + runner + "}" }
	rule := func(id, kind string) string { return `{"id":"` + id + `","pattern":"","runner":"` + kind + `"}` }
	f.script("", [][2]string{
		{put("a", `"awf","args":["w","--input","k=v"]`), "200 " + rule("a", "awf")},
		{put("d", `{"type":"direct","executable":"e","args":["1"]}`), "200 " + rule("d", "direct")},
		{put("h", `{"type":"http","method":"GET","url":"http://u:pw@h"}`), "200 " + rule("h", "http")},
		{put("s", `{"type":"shell","command":"a\nb"}`), "200 " + rule("s", "shell")},
		{put("x", `"shell","args":["true"]`), "200 " + rule("x", "shell")},
		{"GET /rules?prefix=x", "200 [" + rule("x", "shell") + "]"},
		{"GET /rules/x", refusal(404, "not found")},
		{"DELETE /rules/x", "204"},
		{"DELETE /rules/x", refusal(404, "not found")},
		{put("x", `"shell"`), refusal(400, "invalid json")},
		{put("x", `null,"args":[]`), refusal(400, "invalid json")},
		{put("x", `{"type":"shell"}`), refusal(400, "invalid json")},
		{`PUT /rules/x {"runner":"shell","args":["true"]}`, refusal(400, "invalid json")},
		{put("x", `"redis","args":["redis://h","SET","k"]`), refusal(400, "unsupported runner type")},
		{put("x", `"awf","args":["w","x"]`), refusal(400, "missing workflow argument")},
		{put("x", `"http","args":["GET"]`), refusal(400, "invalid http runner arguments")},
		{put("x", `"direct","args":[]`), refusal(400, "missing required argument: executable")},
		{put("x", `"shell","args":["a","b"]`), refusal(400, "too many arguments: quote the shell command")},
		{put("x", `"shell","args":["`+strings.Repeat("a", maxRuleBytes)+`"]`), refusal(413, "body too large")},
	})
	f.want("l LISTRULES\n", "l a  awf w --input k=v\nl d  direct e 1\nl h  http GET http://u:***@h\nl s  shell a b\nl OK\n")
}

func TestRESTNamespaces(t *testing.T) {
	f := setup(t, testAuth)
	f.want(asAdmin+"a SET other "+future+"\nb RULE SET other x shell true\n", "OK\na OK\nb OK\n")
	denied := refusal(403, textDenied)
	f.script("wrong", [][2]string{{"GET /jobs", refusal(401, "unauthorized")}})
	f.script("sk=1", [][2]string{
		{"GET /jobs", "200 []"},
		{"GET /rules?prefix=other", "200 []"},
		{"GET /jobs/other", denied},
		{"PUT /jobs/other " + jobBody, denied},
		{"DELETE /jobs/other", denied},
		{"DELETE /rules/other", denied},
		{"PUT /rules/other " + ruleBody, denied},
		{"PUT /rules/deploy.r " + strings.Replace(ruleBody, "deploy.", "d", 1), denied},
		{"PUT /rules/deploy.r " + ruleBody, `200 {"id":"deploy.r","pattern":"deploy.","runner":"shell"}`},
	})
}

func TestOpenAPIDescribesTheRoutes(t *testing.T) {
	f := setup(t, testAuth)
	var document struct {
		Paths map[string]map[string]json.RawMessage
	}
	if err := json.Unmarshal([]byte(strings.TrimPrefix(f.call("", "GET /openapi.json"), "200 ")), &document); err != nil || len(document.Paths) != 6 {
		t.Fatalf("%d paths, %v", len(document.Paths), err)
	}
	for path, operations := range document.Paths {
		body := jobBody
		if strings.HasPrefix(path, "/rules") {
			body = ruleBody
		}
		for _, method := range []string{http.MethodPut, http.MethodGet, http.MethodPost, http.MethodDelete} {
			request := method + " " + strings.Replace(path, "{id}", "deploy.1", 1) + " " + body
			status, anonymous := f.call("sk=1", request)[:3], f.call("", request)[:3]
			var operation struct {
				Responses map[string]json.RawMessage
			}
			described := json.Unmarshal(operations[strings.ToLower(method)], &operation) == nil
			if described != (status[0] == '2') || described && (operation.Responses[status] == nil || operation.Responses[anonymous] == nil) {
				t.Errorf("%s %s (described: %v) answers %s, and %s without a token", method, path, described, status, anonymous)
			}
		}
	}
}
