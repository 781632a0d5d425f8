package httpapi

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"trivet/cluster"
	"trivet/fsm"
	"trivet/fsm/op"
	"trivet/runners/parse"
	"trivet/transport/apijson"
	"trivet/transport/listener"
)

// request reads the parameters and the body of an API call. Its first fault
// sticks, and shows when the handler turns to the cluster with read or write.
type request struct {
	*http.Request
	node   *cluster.Node
	unread url.Values // the query's parameters that nothing has asked for
	asked  []string   // the parameters that the route has
	fault  error
}

// api makes a handler of a function whose result is the answer.
func api[T any](s *Server, status int, serve func(*request) (T, error)) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		query, err := url.ParseQuery(r.URL.RawQuery)
		if err != nil {
			return badRequest(err)
		}
		result, err := serve(&request{Request: r, node: s.node, unread: query})
		if err != nil {
			return err
		}
		err = writeAnswer(w, r, status, result)
		if errors.Is(err, listener.ErrNoRoom) && !onlyReads(r) {
			return errAnswerDropped
		}
		return err
	}
}

// errAnswerDropped replaces [listener.ErrNoRoom], which means "not done", once a request may have changed something.
var errAnswerDropped = fmt.Errorf("%w: the request has run, but there is no room now for so large an answer", cluster.ErrOutcomeUnknown)

// onlyReads counts HEAD too, which every GET route also serves.
func onlyReads(r *http.Request) bool {
	return r.Method == http.MethodGet || r.Method == http.MethodHead
}

func ok[T any](s *Server, serve func(*request) (T, error)) handler {
	return api(s, http.StatusOK, serve)
}

func badRequest(cause error) error { return fmt.Errorf("%w: %w", errBadRequest, cause) }

func (r *request) fail(err error) {
	if r.fault == nil {
		r.fault = err
	}
}

// require records a bad request unless the condition holds.
func (r *request) require(holds bool, format string, args ...any) {
	if !holds {
		r.fail(badRequest(fmt.Errorf(format, args...)))
	}
}

// check returns the first fault. An unknown parameter is one, or a misspelt filter would select everything.
func (r *request) check() error {
	for name := range r.unread {
		r.require(len(r.asked) > 0, "unknown parameter %.64q; this route takes none", name)
		if len(r.asked) > 0 {
			r.require(false, "unknown parameter %.64q; the nearest is %s", name, parse.Nearest(name, r.asked))
		}
	}
	return r.fault
}

func (r *request) body(into any) { r.fail(readJSON(r.Request, into)) }

func (r *request) text(name string) string {
	r.require(len(r.unread[name]) <= 1, "%s is given more than once", name)
	r.asked = append(r.asked, name)
	defer r.unread.Del(name)
	return r.unread.Get(name)
}

// count reads a number from 1 to most.
func (r *request) count(name string, otherwise, most int) int {
	text := r.text(name)
	if text == "" {
		return otherwise
	}
	number, err := parse.Int(text)
	r.require(err == nil && 1 <= number && number <= int64(most), "%s must be a number from 1 to %d", name, most)
	return int(number)
}

// choice reads one of the options, or "".
func (r *request) choice(name string, options ...string) string {
	text := r.text(name)
	if text == "" {
		return ""
	}
	option, err := parse.Choice(text, options...)
	r.require(err == nil, "%s must be one of %s", name, strings.Join(options, ", "))
	return option
}

// flag reads true or false, which is the default.
func (r *request) flag(name string) bool {
	on, err := parse.Bool(cmp.Or(r.text(name), "false"))
	r.require(err == nil, "%s: %w", name, err)
	return on
}

// name reads a name or its ref from the path.
func (r *request) name(wildcard string) string { return r.deref(wildcard, r.PathValue(wildcard)) }

func (r *request) deref(what, ref string) string {
	name, valid := apijson.ParseRef(ref)
	r.require(valid, "%s starts with %s but is not unpadded base64url", what, apijson.RefPrefix)
	return name
}

// view is the state at one moment, which the handler may scan at leisure.
type view struct {
	*fsm.Machine
	now op.Now
}

// answerBytes is about what a full page of a listing takes while it is being built.
const answerBytes = 1 << 20

// read returns state that holds every write acknowledged before the request.
func (r *request) read() (view, error) {
	if err := r.check(); err != nil {
		return view{}, err
	}
	frozen, err := r.node.Frozen(r.Context())
	if err == nil && onlyReads(r.Request) {
		listener.Reserve(r.Request, answerBytes)
	}
	return view{frozen, r.node.Now()}, err
}

// peek returns this node's replica as it is, with or without a quorum.
func (r *request) peek() (view, error) {
	local := view{now: r.node.Now()}
	r.node.Peek(func(m *fsm.Machine) { local.Machine = m.Clone() })
	return local, r.check()
}

// needLevel refuses the request if the cluster is below a feature level, and returns the cluster's.
func (r *request) needLevel(needed op.Level) (current op.Level) {
	look := func(m *fsm.Machine) { current = m.Level() }
	r.node.Peek(look)
	if current < needed && r.check() == nil { // the local level may only be lagging
		r.fail(r.node.Read(r.Context(), look))
	}
	if current < needed {
		r.fail(&fsm.LevelError{Needed: needed, Current: current})
	}
	return current
}

// write commits a command, unless the request is at fault.
func write[S, R any](r *request, command op.Op[S, R]) (result R, err error) {
	if err := r.check(); err != nil {
		return result, err
	}
	return cluster.Do(r.Context(), r.node, command)
}

func done[R any](_ R, err error) (apijson.Outcome, error) { return apijson.Outcome{Status: "ok"}, err }

func changed(count int, err error) (apijson.Changed, error) {
	return apijson.Changed{Count: count}, err
}

func (r *request) milliseconds(name string, ms, least int64, most time.Duration) time.Duration {
	r.require(least <= ms && ms <= most.Milliseconds(), "%s must be from %d to %d", name, least, most.Milliseconds())
	return time.Duration(ms) * time.Millisecond
}
