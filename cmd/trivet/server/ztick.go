package server

import (
	"trivet/cmd/trivet/settings"
	"trivet/cmd/trivet/textfile"
	"trivet/transport/ztick"
)

const (
	ztickPort     = "ztick"
	ztickRESTPort = "ztick-rest"
)

type ztickSettings struct {
	RESTAddr settings.Address `name:"ztick-rest-addr" default:"off" help:"ztick's REST API: host:port, :port or off. Its usual port is 5680."`
	AuthFile string           `name:"ztick-auth-file" placeholder:"FILE" help:"Tokens and their namespaces, in ztick's format. SIGHUP reloads it."`

	auth *ztick.AuthFile
}

func (s *ztickSettings) load(addrs *addressSettings) (ports []port, err error) {
	if s.AuthFile != "" {
		s.auth, err = ztick.LoadAuthFile(s.AuthFile, textfile.Read)
		if err != nil {
			return nil, err
		}
	}
	const authSetting = "--ztick-auth-file"
	return []port{
		{name: ztickPort, addr: addrs.ZtickAddr, authenticated: s.auth != nil, authSetting: authSetting},
		{name: ztickRESTPort, addr: s.RESTAddr, http: true, authenticated: s.auth != nil, authSetting: authSetting},
	}, nil
}

func (s *ztickSettings) warnings() []string {
	if s.auth == nil {
		return nil
	}
	return s.auth.Warnings()
}

func (s *ztickSettings) attach(p *process) error {
	server := ztick.New(p.node, ztick.Config{
		Observe: p.metrics.Commands(ztickPort),
		Policy:  p.settings.Services.Runners.policy,
		Auth:    s.auth,
		TLS:     p.usesTLS(ztickPort),
	})
	p.serve(ztickPort, server)
	p.serveHTTP(ztickRESTPort, p.guard().Wrap(server))
	if s.auth != nil {
		warnIfEmpty := func() {
			if s.auth.Empty() {
				p.logger.Warn("the ztick auth file has no [token.NAME] section, so it admits nobody", "file", s.AuthFile)
			}
		}
		warnIfEmpty()
		p.onReload("ztick auth file", func() error {
			if err := s.auth.Reload(); err != nil {
				return err
			}
			warnIfEmpty()
			for _, warning := range s.warnings() {
				p.logger.Warn(warning)
			}
			return nil
		})
	}
	return nil
}
