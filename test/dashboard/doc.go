// Package dashboard tests the dashboard in Chromium, against real processes.
package dashboard
