package backup

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"
)

const (
	draftSuffix = ".draft"
	// staleDraft is how long a draft must have been left alone to be taken for what a crash has left.
	staleDraft = time.Hour
)

// Directory is a Store on a file system. It is made at the first Put.
type Directory string

func (d Directory) String() string { return string(d) }

// Put implements [Store].
func (d Directory) Put(ctx context.Context, name string, content io.Reader) error {
	if err := os.MkdirAll(string(d), 0o700); err != nil {
		return err
	}
	files, _ := d.List(ctx) // drafts can wait for the next time
	for _, file := range files {
		if strings.HasPrefix(file.Name, "."+namePrefix) && strings.HasSuffix(file.Name, draftSuffix) && time.Since(file.Modified) > staleDraft {
			_ = d.Remove(ctx, file.Name)
		}
	}
	return ReplaceFile(filepath.Join(string(d), name), func(draft *os.File) error {
		_, err := io.Copy(draft, content)
		return err
	})
}

// Open implements [Store].
func (d Directory) Open(_ context.Context, name string) (io.ReadCloser, error) {
	return os.Open(filepath.Join(string(d), name))
}

// List implements [Store].
func (d Directory) List(context.Context) (files []File, err error) {
	entries, err := os.ReadDir(string(d))
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && !info.IsDir() {
			files = append(files, File{entry.Name(), info.ModTime()})
		}
	}
	return files, err
}

// Remove implements [Store].
func (d Directory) Remove(_ context.Context, name string) error {
	return os.Remove(filepath.Join(string(d), name))
}

// ReplaceFile gives path what fill writes, whole, private and on disk, or leaves it as it was.
func ReplaceFile(path string, fill func(draft *os.File) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if old, err := os.Lstat(path); err == nil && !old.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	draft, err := os.CreateTemp(dir.Name(), "."+filepath.Base(path)+".*"+draftSuffix)
	if err != nil {
		return err
	}
	defer func() { _ = os.Remove(draft.Name()) }() // fails once it has been renamed
	defer draft.Close()
	if err := fill(draft); err != nil {
		return err
	}
	if err := draft.Sync(); err != nil {
		return err
	}
	if err := os.Rename(draft.Name(), path); err != nil {
		return err
	}
	return dir.Sync()
}
