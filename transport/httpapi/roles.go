package httpapi

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"trivet/fsm"
	"trivet/fsm/access"
	"trivet/fsm/cron"
	"trivet/fsm/ordered"
	"trivet/transport/apijson"
)

var errForbidden = errors.New("forbidden")

// permission is what a route asks of its caller. A route with none is for admins.
type permission uint8

const (
	undeclared permission = iota
	open                  // no token
	signedIn              // any token
	readCounts            // status and counts, with no job's or key's content
	readAll               // whatever the dashboard shows
	follow                // a job by its jid
	use                   // push jobs; take, renew and release locks
	operate               // change jobs, queues and values; nothing that runs a command
	administer            // whatever can run a command or reveal a secret
)

// permissions lists what each role has, but for admin, which has all.
var permissions = map[access.Role][]permission{
	access.Metrics:  {open, signedIn, readCounts},
	access.Viewer:   {open, signedIn, readCounts, readAll, follow},
	access.App:      {open, signedIn, follow, use},
	access.Operator: {open, signedIn, readCounts, readAll, follow, use, operate},
}

// caller is who made a request.
type caller struct {
	name string
	role access.Role
}

func (c caller) has(needed permission) bool {
	return c.role == access.Admin || slices.Contains(permissions[c.role], needed)
}

func (c caller) refusal(what string) error {
	return fmt.Errorf("%w: token %s has the role %s, which may not %s", errForbidden, c.name, c.role, what)
}

type callerKey struct{}

// callerOf returns one with no role for a request that was not authenticated.
func callerOf(r *http.Request) caller {
	c, _ := r.Context().Value(callerKey{}).(caller)
	return c
}

// requireAdmin is for a route that needs more of its caller with some bodies than with others.
func (r *request) requireAdmin(what string) {
	if c := callerOf(r.Request); !c.has(administer) {
		r.fail(c.refusal(what))
	}
}

// guardRuleEntries keeps all but admins from the cron entries that fire rules, of those that affected picks.
func (r *request) guardRuleEntries(affected func(name string) bool) {
	if callerOf(r.Request).has(administer) || r.fault != nil {
		return
	}
	var entries *cron.State
	r.fail(r.node.ReadCurrent(r.Context(), func(m *fsm.Machine) { entries = m.Clone().Cron }))
	if r.fault != nil {
		return
	}
	for name, entry := range entries.Entries(ordered.Page{}) {
		if entry.Rule != "" && affected(name) {
			r.requireAdmin(fmt.Sprintf("touch cron entry %.64q, since it fires a rule", name))
			return
		}
	}
}

// onCronEntry adds guardRuleEntries to a route that acts on the cron entry in its path.
func onCronEntry[T any](serve func(*request) (T, error)) func(*request) (T, error) {
	return func(r *request) (T, error) {
		wanted := r.name("name")
		r.guardRuleEntries(func(name string) bool { return name == wanted })
		return serve(r)
	}
}

func (s *Server) whoami(r *request) (apijson.Identity, error) {
	c := callerOf(r.Request)
	identity := apijson.Identity{Name: c.name, Role: c.role}
	for _, row := range s.routes() {
		if c.has(row.needs) {
			identity.May = append(identity.May, row.pattern)
		}
	}
	return identity, r.check()
}
