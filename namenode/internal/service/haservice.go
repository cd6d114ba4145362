package service

import (
	"context"

	"google.golang.org/protobuf/types/known/emptypb"

	"herdfs/internal/hdfspb"
	"herdfs/namenode/internal/fault"
)

// haService is HAServiceProtocol, which `hdfs haadmin` calls.
type haService struct {
	*Parts
	protocol protocol
}

func (s haService) register() {
	p, on := s.Parts, s.protocol
	handle(p, on, "getServiceStatus", s.getServiceStatus)
	handle(p, on, "monitorHealth", s.monitorHealth)
	handle(p, on, "transitionToActive", s.transitionToActive)
	handle(p, on, "transitionToStandby", refuseTransition)
	handle(p, on, "transitionToObserver", refuseTransition)
}

// getServiceStatus says what a client would find: a namenode that sends it elsewhere is a standby.
func (s haService) getServiceStatus(context.Context, caller, *hdfspb.GetServiceStatusRequest) (*hdfspb.GetServiceStatusResponse, error) {
	if reason := s.standby(s.member.View()); reason != nil {
		return &hdfspb.GetServiceStatusResponse{
			State: hdfspb.HAServiceState_STANDBY.Enum(), ReadyToBecomeActive: new(false), NotReadyReason: new(reason.Error()),
		}, nil
	}
	return &hdfspb.GetServiceStatusResponse{State: hdfspb.HAServiceState_ACTIVE.Enum(), ReadyToBecomeActive: new(true)}, nil
}

func (s haService) monitorHealth(context.Context, caller, *hdfspb.MonitorHealthRequest) (*hdfspb.MonitorHealthResponse, error) {
	view := s.member.View()
	reason := s.standby(view)
	if reason == nil && view.CutOff() {
		reason = errCutOff
	}
	if reason == nil {
		reason = s.room()
	}
	if reason != nil {
		return nil, fault.Unhealthy.Errorf("%v", reason)
	}
	return new(hdfspb.MonitorHealthResponse), nil
}

func (s haService) transitionToActive(context.Context, caller, *hdfspb.TransitionToActiveRequest) (*hdfspb.TransitionToActiveResponse, error) {
	if reason := s.standby(s.member.View()); reason != nil {
		return nil, fault.NoTransition.Errorf("%v", reason)
	}
	return new(hdfspb.TransitionToActiveResponse), nil
}

// refuseTransition does not pretend: an operator who was told "standby" would count on the
// namenode making no more changes.
func refuseTransition(context.Context, caller, *emptypb.Empty) (*emptypb.Empty, error) {
	return nil, fault.NoTransition.Errorf("HerdFS has no standby or observer: every namenode is active. To take one out of service, stop it; its clients move to the others")
}
