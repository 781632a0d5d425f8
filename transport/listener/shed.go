package listener

// Shed ends the connections of clients that dialled this node themselves, as a drain would, so
// that they dial again and reach another. The port stays open. A proxy moves its clients itself.
func (l *Listener) Shed() {
	l.each(func(c *Conn) {
		if !c.Resumable() {
			c.Drain()
		}
	})
}

// SetShedding closes idle connections, and from then on each one after its request, until it is called with false.
func (p *HTTPPort) SetShedding(shedding bool) { p.server.SetKeepAlivesEnabled(!shedding) }
