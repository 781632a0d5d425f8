package ztick

import (
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"unicode/utf8"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/schedule"
	"trivet/runners/parse"
	"trivet/runners/rulespec"
	"trivet/transport/listener"
)

const (
	maxBodyBytes = 1 << 20
	// maxRuleBytes bounds what each triggered job of a rule adds to a snapshot.
	maxRuleBytes = 128 << 10
)

var errInvalidJSON = badRequest("invalid json")

func (c *restCall) decodeBody(into any) error {
	if c.r.ContentLength == 0 && c.r.Header.Get("Content-Length") == "" {
		return badRequest("missing content-length")
	}
	if c.r.ContentLength > maxBodyBytes {
		return errTooLarge
	}
	c.r.Body = http.MaxBytesReader(c.w, c.r.Body, maxBodyBytes)
	body, err := listener.ReadBody(c.r)
	body = parse.UTF8(body)
	var tooLarge *http.MaxBytesError
	switch {
	case errors.As(err, &tooLarge):
		return errTooLarge
	case errors.Is(err, listener.ErrNoRoom):
		return err
	case err != nil:
		return badRequest("bad request")
	case !utf8.Valid(body), json.Unmarshal(body, into) != nil:
		return errInvalidJSON
	}
	return nil
}

func (c *restCall) jobBody() (op.Wall, error) {
	var body struct {
		Execution string `json:"execution"`
	}
	if err := c.decodeBody(&body); err != nil {
		return 0, err
	}
	var at op.Wall
	moment, err := parse.Timestamp(body.Execution)
	if err == nil {
		at, err = parse.ToWall(moment)
	}
	if err != nil {
		return 0, errInvalidJSON
	}
	return at, nil
}

func (c *restCall) ruleBody() (pattern string, runner schedule.Runner, err error) {
	var body struct {
		Pattern *string         `json:"pattern"`
		Runner  json.RawMessage `json:"runner"`
		Args    []string        `json:"args"`
	}
	if err := c.decodeBody(&body); err != nil {
		return "", runner, err
	}
	runner, ok := decodeRunner(body.Runner, body.Args)
	if !ok || body.Pattern == nil {
		return "", runner, errInvalidJSON
	}
	if len(*body.Pattern)+len(codec.Append(nil, &runner)) > maxRuleBytes {
		return "", runner, errTooLarge
	}
	runner, err = c.checkRunner(runner)
	return *body.Pattern, runner, err
}

// decodeRunner takes a kind that goes with args, or an object that has it all.
func decodeRunner(raw json.RawMessage, args []string) (schedule.Runner, bool) {
	var kind *schedule.Kind
	if json.Unmarshal(raw, &kind) == nil && kind != nil {
		return schedule.Runner{Kind: *kind, Args: args}, args != nil
	}
	var object struct {
		Type       *schedule.Kind `json:"type"`
		Command    *string        `json:"command"`
		Executable *string        `json:"executable"`
		Args       []string       `json:"args"`
		Method     *string        `json:"method"`
		URL        *string        `json:"url"`
	}
	if json.Unmarshal(raw, &object) != nil || object.Type == nil {
		return schedule.Runner{}, false
	}
	runner := schedule.Runner{Kind: *object.Type}
	for _, field := range map[schedule.Kind][]*string{
		schedule.Shell:  {object.Command},
		schedule.Direct: {object.Executable},
		schedule.HTTP:   {object.Method, object.URL},
	}[runner.Kind] {
		if field == nil {
			return schedule.Runner{}, false
		}
		runner.Args = append(runner.Args, *field)
	}
	if runner.Kind == schedule.Direct {
		runner.Args = append(runner.Args, object.Args...)
	}
	return runner, true
}

// checkRunner is the line protocol's check with the REST API's texts.
func (c *restCall) checkRunner(runner schedule.Runner) (schedule.Runner, error) {
	if !slices.Contains([]schedule.Kind{schedule.Shell, schedule.Direct, schedule.AWF, schedule.HTTP}, runner.Kind) {
		return runner, badRequest("unsupported runner type")
	}
	checked, err := c.server.cfg.Policy.Check(runner)
	switch {
	case err == nil:
		return checked, nil
	case errors.Is(err, rulespec.ErrNotEnabled):
	case runner.Kind == schedule.AWF:
		return runner, badRequest("missing workflow argument")
	case runner.Kind == schedule.HTTP:
		return runner, badRequest("invalid http runner arguments")
	}
	return runner, badRequest(err.Error())
}
