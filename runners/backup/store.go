package backup

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"filippo.io/age"

	"trivet/fsm"
)

// Store is a folder of backups. Names have no slash, and String has no secret.
type Store interface {
	fmt.Stringer
	// Put stores all of content under name, or leaves the name as it was.
	Put(ctx context.Context, name string, content io.Reader) error
	Open(ctx context.Context, name string) (io.ReadCloser, error)
	List(ctx context.Context) ([]File, error)
	Remove(ctx context.Context, name string) error
}

// File is something in a Store.
type File struct {
	Name     string
	Modified time.Time
}

// IsURL reports whether a location is a URL, and so not a path.
func IsURL(location string) bool { return strings.Contains(location, "://") }

// NewStore returns the store at a directory's path or at s3://bucket/prefix. It does not touch it yet.
func NewStore(location string, s3 S3Settings) (Store, error) {
	if IsURL(location) {
		return newBucket(location, s3)
	}
	return Directory(location), nil
}

// Path returns where a backup is, in the form that `trivet restore` takes.
func Path(store Store, name string) string {
	return strings.TrimSuffix(store.String(), "/") + "/" + name
}

var errMismatch = errors.New("the store gave back other bytes than it was given")

// Write packs the snapshot that save writes into a store, reads it back, and returns its size.
// It calls progress whenever the store takes or gives some bytes.
func Write(ctx context.Context, store Store, name string, recipients []age.Recipient, save func(io.Writer) error, progress func()) (int64, error) {
	packed, pipe := io.Pipe()
	defer packed.Close()
	// Closing the pipe also makes save let go of its state, should the store never return.
	defer context.AfterFunc(ctx, func() { pipe.CloseWithError(context.Cause(ctx)) })()
	go func() { pipe.CloseWithError(Pack(pipe, recipients, checked(save))) }()

	written := sha256.New()
	if err := store.Put(ctx, name, progressReader{io.TeeReader(packed, written), progress}); err != nil {
		return 0, err
	}
	stored, err := store.Open(ctx, name)
	if err != nil {
		return 0, fmt.Errorf("read it back: %w", err)
	}
	defer stored.Close()
	read := sha256.New()
	size, err := io.Copy(read, progressReader{stored, progress})
	if err != nil {
		return 0, fmt.Errorf("read it back: %w", err)
	}
	if !bytes.Equal(read.Sum(nil), written.Sum(nil)) {
		return 0, errors.Join(errMismatch, store.Remove(ctx, name)) // or a restore would pick it
	}
	return size, nil
}

// checked makes save fail unless it writes a whole snapshot. An encrypted one cannot be checked later.
func checked(save func(io.Writer) error) func(io.Writer) error {
	return func(to io.Writer) error {
		snapshot, pipe := io.Pipe()
		defer snapshot.Close()
		go func() { pipe.CloseWithError(save(pipe)) }()
		return fsm.CheckSnapshot(io.TeeReader(snapshot, to))
	}
}

type progressReader struct {
	io.Reader
	progress func()
}

func (r progressReader) Read(p []byte) (int, error) {
	defer r.progress()
	return r.Reader.Read(p)
}
