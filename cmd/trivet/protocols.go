package main

// A protocol is a struct of settings, in a file of its own, that knows how to
// start its server. Each field with a help tag becomes a flag, a TRIVET_
// variable and a key of the configuration file, and appears in docs/settings.md
// after go generate. Give a password the type settings.Secret, which hides it
// and has OrFile; read any other file with textfile.Read.
type protocol interface {
	// load reads and checks the files that the settings name, and returns the
	// protocol's ports. It starts nothing: `trivet config check` calls it too.
	load(addrs *addressSettings) ([]port, error)

	// attach makes the server, once the ports are bound and p.node is open but
	// not yet running. It calls p.serve or p.serveHTTP for each of its ports,
	// and p.background and p.onReload if it needs them.
	attach(p *process) error
}

// protocolSettings has a field for each protocol, tagged embed:"" group:"Its name".
type protocolSettings struct {
	Faktory faktorySettings `embed:"" group:"Faktory"`
	Dflockd dflockdSettings `embed:"" group:"dflockd"`
	Ztick   ztickSettings   `embed:"" group:"ztick"`
	HTTP    httpSettings    `embed:"" group:"HTTP"`
}

func (s *protocolSettings) all() []protocol {
	return []protocol{
		&s.Faktory,
		&s.Dflockd,
		&s.Ztick,
		&s.HTTP,
	}
}
