package remote

import pb "github.com/traefik-lscache/traefik-lscache/proto/lscache/v1"

// Backup returns the client of the Backup service.
func (a *Agent) Backup() pb.BackupClient { return pb.NewBackupClient(a.conn) }
