package server

import (
	"net"

	"trivet/transport/listener"
	"trivet/transport/tunnel"
)

// offerPorts makes the node's end of the links to proxies, and describes the open ports to it.
func (p *process) offerPorts() {
	p.offered = map[string]tunnel.Port{}
	for _, wanted := range p.ports {
		if open, isOpen := p.open[wanted.name]; isOpen {
			addr, _ := open.Addr().(*net.TCPAddr) // every port is TCP
			p.offered[wanted.name] = tunnel.Port{Addr: addr, TLS: p.usesTLS(wanted.name), Authenticated: wanted.authenticated}
		}
	}
	p.proxies = tunnel.NewServer(p.node, p.offered, p.clients.MaxConnections, p.logger)
	p.node.OnFailure(p.proxies.Close) // so that their clients move to another node, and get none of this one's errors
}

// serve gives handler the clients of the named port, and those that proxies bring for it.
func (p *process) serve(name string, handler listener.Handler) {
	p.clientPorts.serve(name, handler)
	if open, isOpen := p.open[name].(*listener.Listener); isOpen {
		port := p.offered[name]
		port.Admit = func(socket listener.Resumable) *listener.Conn { return open.Admit(socket, handler) }
		p.offered[name] = port
	}
}
