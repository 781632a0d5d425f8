package api

import (
	"testing"

	"trivet/test/harness"
	"trivet/test/must"
	"trivet/test/wire"
)

func TestOwnersRecordsAndStableRefsFollowAProxiedClient(t *testing.T) {
	t.Parallel()
	cluster := harness.Start(t, 3)
	proxy := cluster.Proxy()
	holder, producer := wire.Dflockd(t, proxy.Dflockd()), wire.Faktory(t, proxy.Faktory())
	_, err := holder.OK("stable-ref", "me", "_")
	must.Succeed(t, err)
	cluster.Behind(proxy).Kill()

	grant, err := holder.Lock("k", 0, 600)
	must.Succeed(t, err)
	must.Succeed(t, producer.Send("FLUSH\r\n"))
	_, err = producer.ReadLine()
	must.Succeed(t, err)
	c := newClient(t, cluster.Leader())
	c.ok("GET /v1/locks/k", `"address":"`+holder.Socket.LocalAddr().String()+` via `, `"node":"n`)
	c.ok("GET /v1/audit", `"total":1`, `"address":"`+producer.Socket.LocalAddr().String()+` via `)

	holder.Close()
	back := wire.Dflockd(t, c.node.Dflockd())
	_, err = back.OK("stable-ref", "me", "_")
	must.Succeed(t, err)
	if again, err := back.Lock("k", 25, 600); err != nil || again.Token != grant.Token {
		t.Errorf("got %+v, %v; want %+v", again, err, grant)
	}
}
