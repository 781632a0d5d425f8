package server

import "trivet/cmd/trivet/settings"

// tidyHost is settings.Host, in place.
func tidyHost(flag string, host *string) (err error) {
	*host, err = settings.Host(flag, *host)
	return err
}
