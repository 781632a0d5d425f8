// Package api tests the HTTP API, the metrics and the client commands against real processes.
package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"trivet/test/harness"
	"trivet/test/must"
)

// client holds every answer against the OpenAPI file that its node serves.
type client struct {
	t          *testing.T
	node       *harness.Node
	mux        *http.ServeMux // finds the pattern of a request
	operations map[string]*openapi3.Operation
	succeeded  map[string]bool
}

func newClient(t *testing.T, node *harness.Node) *client {
	t.Helper()
	file, err := node.Get("/v1/openapi.json")
	must.Succeed(t, err)
	doc, err := openapi3.NewLoader().LoadFromData([]byte(file))
	must.Succeed(t, err)
	c := &client{t, node, http.NewServeMux(), map[string]*openapi3.Operation{}, map[string]bool{}}
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			c.operations[method+" "+path] = operation
			c.mux.Handle(method+" "+path, http.NotFoundHandler())
		}
	}
	return c
}

// call sends "METHOD /path body", and requires the status and each of the texts in the answer.
func (c *client) call(status int, request string, texts ...string) string {
	c.t.Helper()
	method, rest, _ := strings.Cut(request, " ")
	path, body, _ := strings.Cut(rest, " ")
	code, answer, err := c.node.Request(method, path, body)
	must.Succeed(c.t, err)
	if code != status {
		c.t.Fatalf("%.200s: got %d %.500s, want %d", request, code, answer, status)
	}
	requireTexts(c.t, request, answer, texts...)

	target, err := url.Parse(path)
	must.Succeed(c.t, err)
	_, pattern := c.mux.Handler(&http.Request{Method: method, URL: target})
	operation := c.operations[pattern]
	response := operation.Responses.Status(code)
	if code < http.StatusBadRequest {
		c.succeeded[pattern] = true
		for name := range target.Query() {
			if operation.Parameters.GetByInAndName("query", name) == nil {
				c.t.Errorf("%s: parameter %s is not described", pattern, name)
			}
		}
		if body != "" {
			c.conforms(pattern, operation.RequestBody.Value.Content, body)
		}
	} else if response == nil {
		response = operation.Responses.Default()
	}
	c.conforms(pattern, response.Value.Content, answer)
	return answer
}

func requireTexts(t *testing.T, what, whole string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(whole, text) {
			t.Errorf("%.200s: no %s in %.2000s", what, text, whole)
		}
	}
}

func (c *client) conforms(pattern string, content openapi3.Content, text string) {
	c.t.Helper()
	if media := content.Get("application/json"); media != nil {
		var value any
		must.Succeed(c.t, json.Unmarshal([]byte(text), &value))
		if err := media.Schema.Value.VisitJSON(value); err != nil {
			c.t.Errorf("%s: %v", pattern, err)
		}
	}
}

func (c *client) ok(request string, texts ...string) string {
	c.t.Helper()
	return c.call(http.StatusOK, request, texts...)
}

// await polls until a path's answer holds the text.
func (c *client) await(path, text string) {
	c.t.Helper()
	harness.WaitFor(c.t, text+" in "+path, func() bool {
		answer, _ := c.node.Get(path)
		return strings.Contains(answer, text)
	})
}

// column returns one field of every item of a listing, read two to a page.
func (c *client) column(path, field string) (values []string) {
	c.t.Helper()
	if !strings.Contains(path, "?") {
		path += "?"
	}
	for cursor := ""; ; {
		var page struct {
			Items []map[string]any
			Next  string `json:"next_cursor"`
		}
		must.Succeed(c.t, json.Unmarshal([]byte(c.ok("GET "+path+"&limit=2&cursor="+cursor)), &page))
		for _, item := range page.Items {
			values = append(values, fmt.Sprint(item[field]))
		}
		cursor = page.Next
		if cursor == "" {
			return values
		}
	}
}

func (c *client) requireColumn(path, field, want string) {
	c.t.Helper()
	if got := strings.Join(c.column(path, field), " "); got != want {
		c.t.Errorf("%s of %s: got %q, want %q", field, path, got, want)
	}
}

// grant takes a lock and returns its token.
func (c *client) grant(key, body string) string {
	c.t.Helper()
	var grant struct{ Token string }
	must.Succeed(c.t, json.Unmarshal([]byte(c.ok("POST /v1/locks/"+key+"/acquire "+body)), &grant))
	return grant.Token
}
