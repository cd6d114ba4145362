package service

import (
	"context"
	"io"

	"herdfs/internal/backup"
	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/fault"
)

func (s operatorService) beginBackup(_ context.Context, c caller, req *hdfspb.BeginBackupRequest) (*hdfspb.BeginBackupResponse, error) {
	log := s.log.WithField("user", c.user.Name).WithField("remote", c.addr.String())
	err := s.backups.Begin(s.namespace.Leaving, req.GetId(), func(ctx context.Context, out io.Writer) error {
		log.Info("backup begun")
		err := backup.Take(ctx, s.runner, s.namespace.Now, out)
		if err != nil {
			log.WithError(err).Warn("backup failed")
		}
		return err
	})
	return new(hdfspb.BeginBackupResponse), backupRefusal(err)
}

func (s operatorService) readBackup(ctx context.Context, _ caller, req *hdfspb.ReadBackupRequest) (*hdfspb.ReadBackupResponse, error) {
	data, end, err := s.backups.Read(ctx, req.GetId(), req.GetOffset())
	return &hdfspb.ReadBackupResponse{Data: data, End: &end}, backupRefusal(err)
}

func (s operatorService) endBackup(_ context.Context, _ caller, req *hdfspb.EndBackupRequest) (*hdfspb.EndBackupResponse, error) {
	s.backups.End(req.GetId())
	return new(hdfspb.EndBackupResponse), nil
}

// backupRefusal hides the kind of an error, since no other namenode could go on with the backup.
func backupRefusal(err error) error {
	if err == nil {
		return nil
	}
	return fault.Failed.Errorf("the backup has failed: %v", err)
}
