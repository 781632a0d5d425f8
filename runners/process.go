package runners

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"

	"trivet/fsm/schedule"
	"trivet/runners/rulespec"
)

// notedOutputBytes is how much of a process's output goes into the note of a failure.
const notedOutputBytes = 768

// runProcess is the shell, direct and awf runners. Only the exit status counts,
// and what the process has left in the background runs on.
func runProcess(ctx context.Context, attempt schedule.Attempt, argv []string, log *slog.Logger) (remarks, error) {
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...) //nolint:gosec // running what a rule names is the point
	cmd.Env = append(slices.DeleteFunc(os.Environ(), isServerSetting),
		"TRIVET_JOB_ID="+attempt.JobID, "TRIVET_RUN_KEY="+attempt.Key.String())
	output, err := collectOutput()
	if err != nil {
		return remarks{}, fmt.Errorf("cannot start the program: %w", err)
	}
	cmd.Stdout, cmd.Stderr = output.writer, output.writer
	// In a group of its own, whatever the process starts can be killed with it.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }

	err = cmd.Run()
	text := []byte(rulespec.RedactText(string(bytes.TrimSpace(output.finish()))))
	if len(text) > 0 {
		log.Debug("output of a run", "output", string(text))
	}
	said := remarks{output: note(string(lastBytes(text, notedOutputBytes)))}
	var exit *exec.ExitError
	switch {
	case cmd.ProcessState != nil && cmd.ProcessState.Success():
		return said, nil
	case ctx.Err() != nil:
		err = context.Cause(ctx)
	case !errors.As(err, &exit):
		return remarks{}, fmt.Errorf("cannot start the program: %w", err)
	}
	if len(text) == 0 {
		return said, err
	}
	return said, fmt.Errorf("%w: %s", err, said.output)
}

// isServerSetting picks out the variables that may hold trivet's secrets. It takes
// all of its settings, so that a new secret cannot be forgotten here.
func isServerSetting(variable string) bool {
	name, _, _ := strings.Cut(variable, "=")
	return strings.HasPrefix(name, "TRIVET_") || name == "FAKTORY_PASSWORD" || name == "DFLOCKD_AUTH_TOKEN"
}
