package lockrun

import "golang.org/x/sys/unix"

const zombieState = 5 // SZOMB

func listProcesses() (all []process) {
	rows, _ := unix.SysctlKinfoProcSlice("kern.proc.all") // without it, only the command and its group are known
	for _, row := range rows {
		if row.Proc.P_stat != zombieState {
			all = append(all, process{int(row.Proc.P_pid), int(row.Eproc.Ppid), int(row.Eproc.Pgid)})
		}
	}
	return all
}
