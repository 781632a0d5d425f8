package ztick

import (
	"bufio"
	_ "embed"
	"encoding/json"
	"errors"
	"iter"
	"net/http"
	"strings"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
)

//go:embed openapi.json
var openAPI []byte

// restError is a refusal in ztick's words.
type restError struct {
	status int
	text   string
}

func (e restError) Error() string { return e.text }

func badRequest(text string) error { return restError{http.StatusBadRequest, text} }

var (
	errUnauthorized = restError{http.StatusUnauthorized, "unauthorized"}
	errForbidden    = restError{http.StatusForbidden, textDenied}
	errNotFound     = restError{http.StatusNotFound, "not found"}
	errWrongMethod  = restError{http.StatusMethodNotAllowed, "method not allowed"}
	errTooLarge     = restError{http.StatusRequestEntityTooLarge, "body too large"}
	errInternal     = restError{http.StatusInternalServerError, "internal"}
)

type jobJSON struct {
	ID        string  `json:"id"`
	Status    string  `json:"status"`
	Execution op.Wall `json:"execution"`
}

func showJob(job schedule.Job) jobJSON { return jobJSON{job.ID, job.Status.String(), job.At} }

type ruleJSON struct {
	ID      string        `json:"id"`
	Pattern string        `json:"pattern"`
	Runner  schedule.Kind `json:"runner"`
}

func showRule(rule schedule.Rule) ruleJSON { return ruleJSON{rule.ID, rule.Pattern, rule.Runner.Kind} }

// ServeHTTP is ztick's REST API. The caller guards it against foreign origins.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	err := (&restCall{server: s, w: w, r: r}).route()
	if err == nil {
		return
	}
	refusal := errInternal
	if !errors.As(err, &refusal) && isNotFound(err) {
		refusal = errNotFound
	}
	if refusal == errUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	w.WriteHeader(refusal.status)
	_, _ = w.Write(compact(map[string]string{"error": refusal.text}))
}

// restCall is one request. Its methods have written nothing if they return an error.
type restCall struct {
	server    *Server
	w         http.ResponseWriter
	r         *http.Request
	scope     namespace
	tokenName string
}

// route does without http.ServeMux, which would decode and clean the ids in paths.
func (c *restCall) route() error {
	path := c.r.URL.RawPath // set only if it differs from the default encoding
	if path == "" {
		path = c.r.URL.EscapedPath()
	}
	switch path {
	case "/health":
		return c.onGet(func() error { return c.send([]byte(`{"status":"ok"}`)) })
	case "/openapi.json":
		return c.onGet(func() error { return c.send(openAPI) })
	}
	if err := c.authenticate(); err != nil {
		return err
	}
	switch collection, id, named := strings.Cut(strings.TrimPrefix(path, "/"), "/"); {
	case collection != "jobs" && collection != "rules":
		return errNotFound
	case named && id == "":
		return badRequest("missing resource id")
	case len(id) > maxLineBytes:
		return badRequest("bad request")
	case collection == "jobs" && named:
		return c.job(id)
	case named:
		return c.rule(id)
	case collection == "jobs":
		return c.onGet(func() error { return sendList(c, (*schedule.State).Jobs, showJob) })
	default:
		return c.onGet(func() error { return sendList(c, c.scope.rules, showRule) })
	}
}

func (c *restCall) onGet(serve func() error) error {
	if c.r.Method != http.MethodGet {
		c.w.Header().Set("Allow", "GET")
		return errWrongMethod
	}
	return serve()
}

func (c *restCall) authenticate() error {
	auth := c.server.cfg.Auth
	if auth == nil {
		return nil
	}
	scheme, secret, _ := strings.Cut(c.r.Header.Get("Authorization"), " ")
	token, found := auth.tokens.Load().find(digestOf(secret))
	if !found || !strings.EqualFold(scheme, "Bearer") {
		return errUnauthorized
	}
	c.scope, c.tokenName = token.namespace, token.name
	return nil
}

func (c *restCall) job(id string) error {
	switch c.r.Method {
	case http.MethodGet:
		if !c.scope.permits(getJob{id}) {
			return errForbidden
		}
		job, err := findJob(c.view, id)
		if err != nil {
			return err
		}
		return c.send(compact(showJob(job)))
	case http.MethodPut:
		at, err := c.jobBody()
		if err != nil {
			return err
		}
		return c.commit(&schedule.SetJob{ID: id, At: at}, compact(showJob(schedule.Job{ID: id, At: at})))
	case http.MethodDelete:
		return c.commit(&schedule.RemoveJob{ID: id}, nil)
	default:
		c.w.Header().Set("Allow", "GET, PUT, DELETE")
		return errWrongMethod
	}
}

func (c *restCall) rule(id string) error {
	switch c.r.Method {
	case http.MethodPut:
		pattern, runner, err := c.ruleBody()
		if err != nil {
			return err
		}
		return c.commit(&schedule.SetRule{ID: id, Pattern: pattern, Runner: runner}, compact(ruleJSON{id, pattern, runner.Kind}))
	case http.MethodDelete:
		return c.commit(&schedule.RemoveRule{ID: id}, nil)
	default:
		return errNotFound
	}
}

// commit makes a write and answers with reply, or with no content if that is nil.
func (c *restCall) commit(w write, reply []byte) error {
	if !c.scope.permits(w) {
		return errForbidden
	}
	ctx := audited(c.r.Context(), w, c.tokenName, func() string { return c.r.RemoteAddr })
	w, err := c.scope.confine(ctx, c.server.node, w)
	if err == nil {
		_, err = cluster.Do(ctx, c.server.node, w)
	}
	if errors.Is(err, schedule.ErrForeignRule) {
		return errForbidden
	}
	if err != nil {
		return err
	}
	if reply == nil {
		c.w.Header().Del("Content-Type")
		c.w.WriteHeader(http.StatusNoContent)
		return nil
	}
	return c.send(reply)
}

func (c *restCall) view(view func(*fsm.Machine)) error {
	return c.server.node.Read(c.r.Context(), view)
}

func (c *restCall) send(body []byte) error {
	_, _ = c.w.Write(body) // a client that has gone needs no other answer
	return nil
}

func sendList[T, J any](c *restCall, scan func(*schedule.State, string, string) iter.Seq[T], show func(T) J) error {
	var prefix string
	for parameter := range strings.SplitSeq(c.r.URL.RawQuery, "&") {
		if value, ok := strings.CutPrefix(parameter, "prefix="); ok {
			prefix = value
			break
		}
	}
	items, err := list(c.r.Context(), c.server.node, c.view, c.scope, prefix, scan)
	if err != nil {
		return err
	}
	streamArray(bufio.NewWriterSize(c.w, flushBytes), items, show)
	return nil
}

// streamArray gives up when the client does.
func streamArray[T, J any](out *bufio.Writer, items iter.Seq[T], show func(T) J) {
	_ = out.WriteByte('[')
	separator := ""
	for item := range items {
		_, _ = out.WriteString(separator)
		if _, err := out.Write(compact(show(item))); err != nil {
			return
		}
		separator = ","
	}
	_ = out.WriteByte(']')
	_ = out.Flush()
}

// compact encodes strings and integers, which cannot fail.
func compact(value any) []byte {
	encoded, _ := json.Marshal(value)
	return encoded
}
