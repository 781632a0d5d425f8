package importer

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// readTimeout is long, since one reply holds all the data.
	readTimeout = 5 * time.Minute
	startPoll   = 20 * time.Millisecond
	scanPage    = 1000
)

// redisServer is a Redis that holds Faktory's data.
type redisServer struct {
	*redis.Client
	name string // without any password
	live bool   // somebody else runs it
	stop func()
}

func (s *redisServer) close() {
	_ = s.Close()
	if s.stop != nil {
		s.stop()
	}
}

func connect(options *redis.Options) *redisServer {
	options.Protocol, options.DisableIdentity = 2, true
	options.ReadTimeout, options.MaxRetries, options.DialerRetries = readTimeout, -1, 1
	return &redisServer{Client: redis.NewClient(options), name: options.Addr, live: true}
}

func openRedis(ctx context.Context, source string) (*redisServer, error) {
	if strings.Contains(source, "://") {
		options, err := redis.ParseURL(source)
		if err != nil { // its text may quote the password
			return nil, errors.New("the source is not a valid redis://, rediss:// or unix:// URL")
		}
		return connect(options), nil
	}
	info, err := os.Stat(source)
	switch socket := filepath.Join(source, "redis.sock"); {
	case err != nil:
		return nil, fmt.Errorf("%w; the source is a redis:// URL, a socket, an RDB file or Faktory's data directory", err)
	case info.Mode()&fs.ModeSocket != 0:
		return connect(&redis.Options{Network: "unix", Addr: source}), nil
	case !info.IsDir():
		return loadRDB(ctx, source)
	case listening(socket): // the file may be minutes behind
		return connect(&redis.Options{Network: "unix", Addr: socket}), nil
	default:
		return loadRDB(ctx, filepath.Join(source, "faktory.rdb"))
	}
}

// listening takes a socket that this user may not open for a live one, so that the error shows.
func listening(socket string) bool {
	conn, err := net.Dial("unix", socket)
	if err == nil {
		_ = conn.Close()
	}
	return err == nil || errors.Is(err, fs.ErrPermission)
}

// loadRDB starts a Redis of its own on the file. It has no port and saves nothing.
func loadRDB(ctx context.Context, path string) (*redisServer, error) {
	// Redis takes a missing file for an empty one.
	if _, err := os.Stat(path); err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "trivet-import")
	if err != nil {
		return nil, err
	}
	var log bytes.Buffer
	socket := filepath.Join(dir, "redis.sock")
	ctx, kill := context.WithCancel(ctx)
	process := exec.CommandContext(ctx, "redis-server", "--port", "0", "--unixsocket", socket, "--save", "",
		"--dir", filepath.Dir(path), "--dbfilename", filepath.Base(path))
	process.Stdout, process.Stderr = &log, &log
	exited := make(chan struct{})
	var exit error
	go func() {
		defer close(exited)
		exit = process.Run()
	}()

	server := connect(&redis.Options{Network: "unix", Addr: socket})
	server.name, server.live = path, false
	server.stop = func() {
		kill()
		<-exited
		_ = os.RemoveAll(dir) // it holds only the socket
	}
	for !listening(socket) || server.DBSize(ctx).Err() != nil {
		select {
		case <-time.After(startPoll):
		case <-exited:
			server.close()
			said := strings.Split(strings.TrimSpace(log.String()), "\n")
			return nil, fmt.Errorf("redis-server cannot load %s: %w %s", path, exit, strings.Join(said[max(0, len(said)-2):], " "))
		}
	}
	return server, nil
}

// keyTypes returns the type of every key.
func keyTypes(ctx context.Context, client *redis.Client) (map[string]string, error) {
	types := map[string]string{}
	for cursor := uint64(0); ; {
		keys, next, err := client.Scan(ctx, cursor, "", scanPage).Result()
		if err != nil {
			return nil, err
		}
		pipeline, replies := client.Pipeline(), map[string]*redis.StatusCmd{}
		for _, key := range keys {
			replies[key] = pipeline.Type(ctx, key)
		}
		if _, err := pipeline.Exec(ctx); err != nil {
			return nil, err
		}
		for key, reply := range replies {
			types[key] = reply.Val()
		}
		if cursor = next; cursor == 0 {
			return types, nil
		}
	}
}
