package main

import (
	"context"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"
)

// A locker takes and releases etcd's mutex, under one lease for all its rounds.
type locker struct {
	session *concurrency.Session
	mutex   *concurrency.Mutex
}

func connectLocker(ctx context.Context, addr, key string) client {
	conn, err := clientv3.New(clientv3.Config{Endpoints: []string{addr}, Context: ctx})
	check("connect", err)
	session, err := concurrency.NewSession(conn)
	check("open a session", err)
	return locker{session, concurrency.NewMutex(session, key)}
}

func (l locker) round(ctx context.Context) {
	check("lock", l.mutex.Lock(ctx))
	check("unlock", l.mutex.Unlock(ctx))
}

// close revokes the lease, which would otherwise end during a later sample.
func (l locker) close(context.Context) { check("close the session", l.session.Close()) }
