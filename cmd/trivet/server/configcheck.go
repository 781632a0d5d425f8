package server

import (
	"fmt"

	"github.com/alecthomas/kong"

	"trivet/cmd/trivet/settings"
)

type configCmd struct {
	Check      configCheckCmd      `cmd:"" default:"withargs" help:"Check the settings and the files that they name, as serve would, and print them with secrets hidden."`
	CheckProxy configCheckProxyCmd `cmd:"" help:"Do the same for the settings of a proxy."`
}

type configCheckCmd struct {
	Settings serveSettings `embed:""`
}

func (*configCheckCmd) BeforeResolve(ctx *kong.Context) error { return settings.UseFile(ctx) }

func (c *configCheckCmd) Run(ctx *kong.Context, version Version) error {
	if _, err := prepare(ctx, &c.Settings, version); err != nil {
		return err
	}
	return printInForce(ctx)
}

type configCheckProxyCmd struct {
	Settings proxySettings `embed:""`
}

func (*configCheckProxyCmd) BeforeResolve(ctx *kong.Context) error { return settings.UseFile(ctx) }

func (c *configCheckProxyCmd) Run(ctx *kong.Context) error {
	if _, err := prepareProxy(ctx, &c.Settings); err != nil {
		return err
	}
	return printInForce(ctx)
}

func printInForce(ctx *kong.Context) error {
	report, err := settings.InForce(ctx)
	if err != nil {
		return err
	}
	_, err = fmt.Print(report)
	return err
}
