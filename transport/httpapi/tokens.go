package httpapi

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"time"

	"trivet/fsm"
	"trivet/fsm/access"
	"trivet/fsm/op"
	"trivet/runners/parse"
	"trivet/transport/apijson"
	"trivet/transport/httpguard"
)

const (
	// secretPrefix starts every named token's secret. Secret scanners can look for it, and a
	// secret without it is refused without asking the leader.
	secretPrefix = "trivet_"
	// countsWait is how long a request for counts waits for the leader to confirm its token.
	countsWait = 2 * time.Second

	maxTokenLifetime = 100 * 365 * 24 * time.Hour

	// The callers that have no named token.
	anonymousName = "anonymous"
	rootName      = "http-token"
)

var (
	errNoRootToken  = errors.New("set --http-token-file on every node first; without it the API is open to all")
	errTokenExpired = fmt.Errorf("%w: it has expired", errUnauthorized)

	tokenName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$`)
	// reservedNames stand for other actors in the audit log.
	reservedNames = []string{anonymousName, rootName, "faktory", "ztick"}
)

// authenticate returns who made a request.
//
// A named token is looked up in current state, so that a revocation holds on every node at once. Counts
// are wanted most when there is no leader to ask, so for them alone the node's own replica then decides.
func (s *Server) authenticate(r *http.Request, needed permission) (caller, error) {
	switch {
	case s.cfg.Tokens == nil:
		return caller{anonymousName, access.Admin}, nil
	case s.cfg.Tokens.Any(func(token string) bool { return httpguard.Authorized(r, token) }):
		return caller{rootName, access.Admin}, nil
	}
	secret, given := httpguard.Secret(r)
	if !given || !strings.HasPrefix(secret, secretPrefix) {
		return caller{}, errUnauthorized
	}
	var token access.Token
	var found bool
	lookUp := func(m *fsm.Machine) { token, found = m.Access.Token(access.HashOf(secret)) }
	ctx, localWillDo := context.WithoutCancel(r.Context()), needed == readCounts || needed == signedIn
	if localWillDo {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, countsWait)
		defer cancel()
	}
	if err := s.node.ReadCurrent(ctx, lookUp); err != nil {
		if !localWillDo {
			return caller{}, err
		}
		s.node.Peek(lookUp)
	}
	switch {
	case !found:
		return caller{}, errUnauthorized
	case token.Expired(op.WallOf(time.Now())):
		return caller{}, errTokenExpired
	}
	return caller{token.Name, token.Role}, nil
}

func describeToken(name string, token *access.Token) apijson.Token {
	return apijson.Token{Name: name, Ref: apijson.Ref(name), Role: token.Role, CreatedAt: token.CreatedAt.Time(), ExpiresAt: timeOrNone(token.ExpiresAt)}
}

func listTokens(r *request) (apijson.Page[apijson.Token], error) {
	p, names := r.pagingByName()
	state, err := r.read()
	if err != nil {
		return apijson.Page[apijson.Token]{}, err
	}
	return pageOfNames(p, state.Access.Tokens(names), state.Access.TokenCount(), describeToken), nil
}

func (s *Server) createToken(r *request) (apijson.Token, error) {
	var wanted apijson.NewToken
	r.body(&wanted)
	role, err := parse.Choice(string(wanted.Role), access.Roles...)
	r.require(err == nil, "role: %w", err)
	r.require(tokenName.MatchString(wanted.Name), "a name is 1 to 64 letters, digits and . _ @ -, and starts with a letter or digit")
	r.require(!slices.Contains(reservedNames, strings.ToLower(wanted.Name)), "the name %s is reserved, as the audit log uses it", wanted.Name)
	lifetime := r.milliseconds("expires_in_ms", wanted.ExpiresInMS, 0, maxTokenLifetime)
	if s.cfg.Tokens == nil {
		r.fail(errNoRootToken)
	}
	secret := secretPrefix + rand.Text()
	token, err := write(r, &access.CreateToken{Name: wanted.Name, Role: role, Hash: access.HashOf(secret), Lifetime: lifetime})
	created := describeToken(token.Name, &token)
	created.Secret = secret
	return created, err
}

func revokeToken(r *request) (apijson.Outcome, error) {
	return done(write(r, &access.RevokeToken{Name: r.name("name")}))
}
