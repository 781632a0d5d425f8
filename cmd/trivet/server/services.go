package server

// A service is a part of a node that runs beside the cluster: a protocol's
// server, the runners or cron. It is a struct of settings, in a file of its own.
// Each field with a help tag becomes a flag, a TRIVET_ variable and a key of the
// configuration file, and appears in docs/settings.md after go generate. Give a
// password the type settings.Secret, which hides it and has OrFile; read any
// other file with textfile.Read. A service that has a method warnings() []string
// gets those shown after load.
type service interface {
	// load reads and checks the files that the settings name, and returns the
	// service's ports. It starts nothing: `trivet config check` calls it too.
	load(addrs *addressSettings) ([]port, error)

	// attach makes the service, once the ports are bound and p.node is open but
	// not yet running. It calls p.serve or p.serveHTTP for each of its ports,
	// and p.background and p.onReload if it needs them.
	attach(p *process) error
}

// serviceSettings has a field for each service, tagged embed:"" group:"Its name".
type serviceSettings struct {
	Faktory faktorySettings `embed:"" group:"Faktory"`
	Dflockd dflockdSettings `embed:"" group:"dflockd"`
	Ztick   ztickSettings   `embed:"" group:"ztick"`
	Runners runnerSettings  `embed:"" group:"ztick"`
	Cron    cronSettings    `embed:"" group:"Cron"`
	Backups backupSettings  `embed:"" group:"Backups"`
	HTTP    httpSettings    `embed:"" group:"HTTP"`
}

func (s *serviceSettings) all() []service {
	return []service{&s.Faktory, &s.Dflockd, &s.Ztick, &s.Runners, &s.Cron, &s.Backups, &s.HTTP}
}
