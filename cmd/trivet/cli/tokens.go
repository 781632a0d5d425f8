package cli

import (
	"net/http"
	"time"

	"trivet/cmd/trivet/exit"
	"trivet/fsm/access"
	"trivet/transport/apijson"
)

type tokensCmd struct {
	List   tokensListCmd   `cmd:"" default:"withargs" help:"List the tokens, without their secrets."`
	Create tokensCreateCmd `cmd:"" help:"Make a token, and print its secret this once."`
	Revoke tokensRevokeCmd `cmd:"" help:"End a token, on every node at once."`
}

type tokensListCmd struct{ named }

type tokensCreateCmd struct {
	Name    string        `arg:"" help:"Who or what will use it. The audit log shows this."`
	Role    string        `env:"-" required:"" enum:"metrics,viewer,app,operator,admin" placeholder:"ROLE" help:"metrics, viewer, app, operator or admin."`
	Expires time.Duration `env:"-" placeholder:"DURATION" help:"How long it lasts, such as 90d. By default it has no end."`
	remote
}

type tokensRevokeCmd struct {
	Name string `arg:"" help:"The token's name."`
	remote
}

func (c *tokensListCmd) Run() error {
	return list(&c.listing, "/v1/tokens", c.query(), "NAME\tROLE\tCREATED\tEXPIRES\tSTATE", func(t apijson.Token) []any {
		expired := !t.ExpiresAt.IsZero() && t.ExpiresAt.Before(time.Now())
		return []any{t.Name, t.Role, t.CreatedAt, t.ExpiresAt, choose(expired, "expired", "valid")}
	})
}

func (c *tokensCreateCmd) Run() error {
	if c.Expires != 0 && c.Expires < time.Millisecond {
		return exit.Usagef("--expires must be at least 1ms")
	}
	var token apijson.Token
	wanted := apijson.NewToken{Name: c.Name, Role: access.Role(c.Role), ExpiresInMS: c.Expires.Milliseconds()}
	if err := c.call(http.MethodPost, "/v1/tokens", wanted, &token); err != nil {
		return err
	}
	return c.print(token, token.Secret)
}

func (c *tokensRevokeCmd) Run() error {
	return c.act(http.MethodDelete, "/v1/tokens/"+apijson.Ref(c.Name), nil, "Revoked "+c.Name+".")
}
