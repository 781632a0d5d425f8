package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"trivet/fsm"
)

type backupCmd struct {
	File string `arg:"" help:"Where to write the backup. A file already there is replaced only by a whole, checked one."`
	remote
}

type backupReport struct {
	File  string `json:"file"`
	Bytes int64  `json:"bytes"`
	Index uint64 `json:"index"`
}

func (c *backupCmd) Run() error {
	client, err := c.client()
	if err != nil {
		return err
	}
	ctx, restoreSignals := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer restoreSignals()
	report := backupReport{File: c.File}
	err = replaceFile(c.File, func(draft *os.File) error {
		body, err := client.Open(ctx, http.MethodGet, "/v1/backup", nil)
		if err != nil {
			return err
		}
		defer body.Close()
		report.Bytes, err = io.Copy(draft, body)
		if err != nil {
			return err
		}
		// Loading it as a restore would is the only check that proves that it can be restored.
		state, err := fsm.Load(bufio.NewReader(io.NewSectionReader(draft, 0, report.Bytes)))
		if err == nil {
			report.Index = state.Index()
		}
		return err
	})
	if err != nil {
		return fmt.Errorf("back up to %s: %w", c.File, err)
	}
	return c.print(report, fmt.Sprintf("Wrote and checked %s: %d bytes, up to index %d.", c.File, report.Bytes, report.Index))
}

// replaceFile gives path what fill writes, whole and on disk, or leaves it as it was.
func replaceFile(path string, fill func(draft *os.File) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	if old, err := os.Lstat(path); path == "-" || err == nil && !old.Mode().IsRegular() {
		return errors.New("not a regular file")
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	draft, err := os.CreateTemp(dir.Name(), "."+filepath.Base(path)+".*")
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
