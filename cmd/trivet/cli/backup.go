package cli

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/signal"
	"path"
	"strings"
	"syscall"
	"time"

	"filippo.io/age"
	"golang.org/x/sys/unix"

	"trivet/cmd/trivet/exit"
	"trivet/cmd/trivet/settings"
	"trivet/fsm"
	"trivet/runners/backup"
)

// standardStream stands for standard output or input, in place of a file.
const standardStream = "-"

type backupCmd struct {
	File       string      `arg:"" help:"Where to write the backup: a file, - for standard output, or an s3:// URL. What is already there is replaced only by a whole, checked one."`
	Recipients []string    `name:"recipient" env:"-" placeholder:"KEY" help:"age public keys to which the backup is encrypted."`
	S3         settings.S3 `embed:""`
	remote
}

type backupReport struct {
	File  string `json:"file"`
	Bytes int64  `json:"bytes"`
	Index uint64 `json:"index"`
}

func (c *backupCmd) Run() error {
	recipients, err := backup.ParseRecipients(c.Recipients)
	if err != nil {
		return exit.Usagef("--recipient: %w", err)
	}
	client, err := c.client()
	if err != nil {
		return err
	}
	ctx, restoreSignals := signal.NotifyContext(context.Background(), syscall.SIGINT, syscall.SIGTERM)
	defer restoreSignals()
	report := backupReport{File: c.File}
	download := func(to io.Writer) error {
		body, err := client.Open(ctx, http.MethodGet, "/v1/backup", nil)
		if err != nil {
			return err
		}
		defer body.Close()
		// Loading it as a restore would is the only check that proves that it can be restored.
		state, err := fsm.Load(bufio.NewReader(io.TeeReader(body, to)))
		if err == nil {
			report.Index = state.Index()
		}
		return err
	}
	// A file or a stream is a plain snapshot, unless it is encrypted.
	write := func(to io.Writer) error {
		to = countingWriter{to, &report.Bytes}
		if len(recipients) == 0 {
			return download(to)
		}
		return backup.Pack(to, recipients, download)
	}

	switch {
	case c.File == standardStream:
		return backUpToStream(write)
	case backup.IsURL(c.File):
		err = c.upload(ctx, recipients, download, &report)
	default:
		err = backup.ReplaceFile(c.File, func(draft *os.File) error { return write(draft) })
		if err != nil {
			err = fmt.Errorf("back up to %s: %w", c.File, err)
		}
	}
	if err != nil {
		return err
	}
	return c.print(report, fmt.Sprintf("Wrote and checked %s: %d bytes, up to index %d.", report.File, report.Bytes, report.Index))
}

// backUpToStream prints no report, which would spoil the backup.
func backUpToStream(write func(io.Writer) error) error {
	if _, err := unix.IoctlGetWinsize(int(os.Stdout.Fd()), unix.TIOCGWINSZ); err == nil {
		return exit.Usagef("a backup is not text; send standard output to a file or a pipe")
	}
	if err := write(os.Stdout); err != nil {
		return fmt.Errorf("back up to standard output: %w", err)
	}
	return nil
}

// upload chooses the name if the URL is a folder's.
func (c *backupCmd) upload(ctx context.Context, recipients []age.Recipient, download func(io.Writer) error, report *backupReport) error {
	store, name, _, err := locate(ctx, c.S3, c.File)
	if err != nil {
		return err
	}
	if name == "" {
		name = backup.Name(time.Now(), backup.ByHand, len(recipients) > 0)
	}
	report.File = backup.Path(store, name)
	report.Bytes, err = backup.Write(ctx, store, name, recipients, download, func() {})
	if err != nil {
		return fmt.Errorf("back up to %s: %w", report.File, err)
	}
	return nil
}

// locate finds out whether a path or URL is a folder's or a file's. For a file it returns its
// folder and its name, and for a folder the backups in it.
func locate(ctx context.Context, s3 settings.S3, location string) (store backup.Store, name string, found []backup.Found, err error) {
	store, err = s3.Store(location)
	if err != nil {
		return nil, "", nil, exit.With(exit.Usage, err)
	}
	if !backup.IsURL(location) {
		info, err := os.Stat(location)
		if err != nil || !info.IsDir() {
			return backup.Directory(path.Dir(location)), path.Base(location), nil, err
		}
	}
	found, err = backup.Find(ctx, store)
	folder, name := path.Split(location)
	// S3 has no folders, so a prefix is one if it looks like one or holds backups.
	// A failed listing is no error for a file, since its reader may lack the right to list.
	if !backup.IsURL(location) || name == "" || strings.HasSuffix(folder, "://") || len(found) > 0 {
		if err != nil {
			err = fmt.Errorf("list %s: %w", store, err)
		}
		return store, "", found, err
	}
	store, err = s3.Store(folder)
	return store, name, nil, err
}

type countingWriter struct {
	io.Writer
	bytes *int64
}

func (w countingWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	*w.bytes += int64(n)
	return n, err
}
