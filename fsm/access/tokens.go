package access

import (
	"crypto/sha256"
	"errors"
	"iter"
	"time"

	"trivet/fsm/codec"
	"trivet/fsm/op"
	"trivet/fsm/ordered"
)

// MaxTokens bounds the tokens, expired ones included.
const MaxTokens = 10_000

var (
	// ErrNoToken means that no token has that name.
	ErrNoToken = errors.New("no such token")
	// ErrTokenExists means that a token has that name already.
	ErrTokenExists = errors.New("a token has that name; revoke it first")
	// ErrTooManyTokens means that there are [MaxTokens] of them.
	ErrTooManyTokens = errors.New("too many tokens; revoke some")
)

// Role says what a token may do. The HTTP API gives the names their meaning.
type Role string

// The roles.
const (
	Metrics  Role = "metrics"
	Viewer   Role = "viewer"
	App      Role = "app"
	Operator Role = "operator"
	Admin    Role = "admin"
)

// Roles lists them all.
var Roles = []Role{Metrics, Viewer, App, Operator, Admin}

// Hash stands for a secret. Secrets are random and long, so a quick hash is enough.
type Hash string

// HashOf returns the hash of a secret. Stored tokens depend on it, so it never changes.
func HashOf(secret string) Hash {
	sum := sha256.Sum256([]byte(secret))
	return Hash(sum[:])
}

// Token is a named credential.
type Token struct {
	Name      string
	Role      Role
	Hash      Hash
	CreatedAt op.Wall
	ExpiresAt op.Wall // 0 for never
}

// Fields implements [codec.Value].
func (t *Token) Fields(c *codec.Codec) {
	codec.String(c, &t.Name)
	codec.String(c, &t.Role)
	codec.String(c, &t.Hash)
	codec.Int(c, &t.CreatedAt)
	codec.Int(c, &t.ExpiresAt)
}

// Expired reports whether the token's time is over.
func (t Token) Expired(now op.Wall) bool { return t.ExpiresAt != 0 && t.ExpiresAt <= now }

// Token returns the token with the given hash, expired or not.
func (s *State) Token(hash Hash) (Token, bool) {
	if token, found := s.byHash.Get(hash); found {
		return *token, true
	}
	return Token{}, false
}

// Tokens yields tokens in the order of their names. They must not be modified.
func (s *State) Tokens(page ordered.Page) iter.Seq2[string, *Token] {
	return ordered.Names(s.byName, page)
}

// TokenCount returns the number of tokens.
func (s *State) TokenCount() int { return s.byName.Len() }

func (s *State) addToken(token *Token) {
	s.byName.Set(token.Name, token)
	s.byHash.Set(token.Hash, token)
}

// CreateToken adds a token, which is its result.
type CreateToken struct {
	Name     string
	Role     Role
	Hash     Hash
	Lifetime time.Duration // 0 for no end
}

// Fields implements [codec.Value].
func (t *CreateToken) Fields(c *codec.Codec) {
	codec.String(c, &t.Name)
	codec.String(c, &t.Role)
	codec.String(c, &t.Hash)
	codec.Int(c, &t.Lifetime)
}

// Apply implements [op.Op].
func (t *CreateToken) Apply(s *State, tx *op.Tx) (Token, error) {
	_, nameTaken := s.byName.Get(t.Name)
	_, hashTaken := s.byHash.Get(t.Hash)
	switch {
	case nameTaken || hashTaken:
		return Token{}, ErrTokenExists
	case s.byName.Len() >= MaxTokens:
		return Token{}, ErrTooManyTokens
	}
	token := Token{Name: t.Name, Role: t.Role, Hash: t.Hash, CreatedAt: tx.Wall}
	if t.Lifetime != 0 {
		token.ExpiresAt = tx.LatestWall().Add(t.Lifetime)
	}
	s.addToken(new(token))
	return token, nil
}

// RevokeToken deletes a token.
type RevokeToken struct{ Name string }

// Fields implements [codec.Value].
func (r *RevokeToken) Fields(c *codec.Codec) { codec.String(c, &r.Name) }

// Apply implements [op.Op].
func (r *RevokeToken) Apply(s *State, _ *op.Tx) (op.None, error) {
	token, found := s.byName.Delete(r.Name)
	if !found {
		return op.None{}, ErrNoToken
	}
	s.byHash.Delete(token.Hash)
	return op.None{}, nil
}
