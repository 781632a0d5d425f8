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
	"syscall"
	"time"

	"github.com/redis/go-redis/v9"
)

const (
	// readTimeout is long, since one reply holds all the data.
	readTimeout = 5 * time.Minute
	startPoll   = 20 * time.Millisecond
	scanPage    = 1000
	// maxSocketPath is the longest path of a socket on macOS; Linux allows 107.
	maxSocketPath = 103

	sourceForms = "the source is a redis:// URL, a socket, an RDB file or Faktory's data directory"
)

// redisServer is a Redis that holds Faktory's data.
type redisServer struct {
	*redis.Client
	name  string    // without any password
	live  bool      // somebody else runs it
	saved time.Time // when the file was written, if not live
	stop  func()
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
	if options.Network == "unix" {
		options.Dialer = func(ctx context.Context, _, path string) (net.Conn, error) { return dialSocket(ctx, path) }
	}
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
	switch {
	case err != nil && strings.Contains(source, "@"): // it may be a URL with a password, and a mistake in its scheme
		return nil, fmt.Errorf("%w; %s", errors.Unwrap(err), sourceForms)
	case err != nil:
		return nil, fmt.Errorf("%w; %s", err, sourceForms)
	case info.Mode()&fs.ModeSocket != 0:
		return connectSocket(source), nil
	case !info.IsDir():
		return loadRDB(ctx, source)
	}
	// The file may be minutes behind a Redis that runs, so it is read only if there is certainly none.
	socket := filepath.Join(source, "redis.sock")
	switch err := probe(ctx, socket); {
	case err == nil:
		return connectSocket(socket), nil
	case errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ECONNREFUSED):
		return loadRDB(ctx, filepath.Join(source, "faktory.rdb"))
	default:
		return nil, fmt.Errorf("cannot tell whether Redis is running at %s: %w; if it has stopped, give the path of faktory.rdb", socket, err)
	}
}

func connectSocket(path string) *redisServer {
	return connect(&redis.Options{Network: "unix", Addr: path})
}

func probe(ctx context.Context, socket string) error {
	conn, err := dialSocket(ctx, socket)
	if err == nil {
		_ = conn.Close()
	}
	return err
}

// dialSocket reaches a socket whose path is too long for the kernel through a short link.
func dialSocket(ctx context.Context, path string) (net.Conn, error) {
	if len(path) > maxSocketPath {
		target, err := filepath.Abs(path)
		if err != nil {
			return nil, err
		}
		dir, err := shortTempDir()
		if err != nil {
			// Not wrapped, or a missing temporary directory would pass for a missing socket.
			return nil, errors.New(err.Error())
		}
		defer func() { _ = os.RemoveAll(dir) }()
		path = filepath.Join(dir, "redis.sock")
		if err := os.Symlink(target, path); err != nil {
			return nil, err
		}
	}
	return new(net.Dialer).DialContext(ctx, "unix", path)
}

// shortTempDir makes a directory in which a socket's path is short enough, whatever TMPDIR is.
func shortTempDir() (string, error) {
	parent := os.TempDir()
	if len(parent) > maxSocketPath/2 {
		parent = "/tmp"
	}
	return os.MkdirTemp(parent, "trivet-import")
}

// loadRDB starts a Redis of its own on the file. It has no port and saves nothing.
func loadRDB(ctx context.Context, path string) (*redisServer, error) {
	// Redis takes a missing file for an empty one.
	file, err := os.Stat(path)
	if err != nil {
		return nil, err
	}
	dir, err := shortTempDir()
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

	server := connectSocket(socket)
	server.name, server.live, server.saved = path, false, file.ModTime()
	server.stop = func() {
		kill()
		<-exited
		_ = os.RemoveAll(dir) // it holds only the socket
	}
	for probe(ctx, socket) != nil || server.DBSize(ctx).Err() != nil {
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
		cursor = next
		if cursor == 0 {
			return types, nil
		}
	}
}
