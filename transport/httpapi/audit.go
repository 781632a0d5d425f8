package httpapi

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"regexp"
	"strconv"
	"strings"

	"trivet/cluster"
	"trivet/fsm/access"
	"trivet/fsm/op"
	"trivet/transport/apijson"
)

type auditKey struct{}

var wildcards = regexp.MustCompile(`\{(\w+)\}`)

// audited returns the request in a context whose first command carries a note for the audit log.
// The note's target is what the path and the query name. A body may hold secrets, so only describeBody adds to it.
func audited(r *http.Request, row route) *http.Request {
	var names []string
	for _, match := range wildcards.FindAllStringSubmatch(row.pattern, -1) {
		name, _ := apijson.ParseRef(r.PathValue(match[1])) // the handler refuses a bad one
		names = append(names, name)
	}
	// A command on one named thing answers 404 if it finds none. Not so one on a set, nor one on a jid:
	// that job is looked for again if it has moved, and the next command would have no note to carry.
	namesOne := len(names) > 0 && r.PathValue("set") == "" && r.PathValue("jid") == ""
	if query := r.URL.Query(); query.Get("prefix") != "" {
		names = append(names, "prefix "+query.Get("prefix"))
	} else if query.Has("all") {
		names = append(names, "all")
	}
	audit := &cluster.Audit{
		Note:       access.Note{Actor: callerOf(r).name, Address: r.RemoteAddr, Action: row.audit, Target: strings.Join(names, " ")},
		SkipIfNone: namesOne,
	}
	return r.WithContext(cluster.WithAudit(context.WithValue(r.Context(), auditKey{}, audit), audit))
}

// noteBody adds to the audit log's target what a body says of it.
func noteBody(r *http.Request, body any) {
	if audit, ok := r.Context().Value(auditKey{}).(*cluster.Audit); ok {
		audit.Target = strings.TrimSpace(audit.Target + " " + describeBody(body))
	}
}

func describeBody(body any) string {
	switch b := body.(type) {
	case *apijson.NewToken:
		return fmt.Sprintf("%s (%s)", b.Name, b.Role)
	case *apijson.Leader:
		return b.Name
	case *apijson.Retention, *apijson.NewThrottle: // they hold only numbers
		text, _ := json.Marshal(b)
		return string(text)
	case *apijson.Selection:
		switch {
		case b.All:
			return "(all)"
		case b.Keys != nil:
			return fmt.Sprintf("(%d by key)", len(b.Keys))
		}
		return strings.TrimSpace("(by search) " + b.JobType + " " + b.JID) // q may be a part of a job's content
	case *apijson.Configuration:
		var names []string
		if b.Prune {
			names = append(names, "(prune)")
		}
		for _, entry := range b.Cron {
			names = append(names, "cron:"+entry.Name)
		}
		for _, throttle := range b.Throttles {
			names = append(names, "throttle:"+throttle.Queue)
		}
		for _, policy := range b.Queues {
			names = append(names, "policy:"+policy.Queue)
		}
		return strings.Join(names, " ")
	default:
		return ""
	}
}

// recordAlone is for a route whose change is no command of the log, and so cannot carry its note.
// The note is committed by itself, normally once the change has succeeded.
func (s *Server) recordAlone(serve handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		record := func() error {
			audit, ok := r.Context().Value(auditKey{}).(*cluster.Audit)
			if !ok || s.node.Level() < op.ResilienceLevel {
				return nil
			}
			_, err := cluster.Do(context.Background(), s.node, &audit.Note)
			return err
		}
		// Two are recorded first: a backup cannot be called back, and a node that has removed itself can write no more.
		if onlyReads(r) || r.PathValue("name") == s.node.Name() {
			if record() != nil {
				return cluster.ErrUnavailable
			}
			return serve(w, r)
		}
		if err := serve(w, r); err != nil {
			return err
		}
		if err := record(); err != nil {
			s.cfg.Logger.Warn("a change may be missing from the audit log", "route", r.Pattern, "actor", callerOf(r).name, "error", err)
		}
		return nil
	}
}

func listAudit(r *request) (apijson.Page[apijson.AuditRecord], error) {
	p, actor, action, text := r.paging(), r.text("actor"), strings.ToLower(r.text("action")), strings.ToLower(r.text("q"))
	from := uint64(math.MaxUint64)
	if p.resumed {
		last, err := strconv.ParseUint(p.after, 10, 64)
		r.requireCursor(err == nil && last > 0)
		from = last - 1
	}
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.AuditRecord]{}, err
	}
	return listing[*access.Record, apijson.AuditRecord]{
		all: state.Access.Records(from), total: state.Access.RecordCount(),
		picks: func(a *access.Record) bool {
			return (actor == "" || actor == a.Actor) && strings.Contains(strings.ToLower(a.Action), action) &&
				strings.Contains(strings.ToLower(a.Actor+" "+a.Address+" "+a.Action+" "+a.Target), text)
		},
		position: func(a *access.Record) string { return strconv.FormatUint(a.ID, 10) },
		show: func(a *access.Record) apijson.AuditRecord {
			return apijson.AuditRecord{ID: a.ID, At: a.At.Time(), Actor: a.Actor, Address: a.Address, Action: a.Action, Target: a.Target}
		},
	}.page(p), nil
}
