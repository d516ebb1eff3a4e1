// What etcd and gRPC call the things that proto/etcd/ has under names of ours. Reflection shows these.
import type { Method } from 'protobufjs';

/** Types that are no method's request or response. The others keep their names. */
export const TYPE_NAMES: Readonly<Record<string, string>> = {
  'etcdserverpb.Header': 'etcdserverpb.ResponseHeader',
  'etcdserverpb.KeyValue': 'mvccpb.KeyValue',
  'etcdserverpb.Event': 'mvccpb.Event',
  'etcdserverpb.Event.Type': 'EventType',
  'etcdserverpb.RangeRequest.Order': 'SortOrder',
  'etcdserverpb.RangeRequest.Target': 'SortTarget',
  'etcdserverpb.Compare.Result': 'CompareResult',
  'etcdserverpb.Compare.Target': 'CompareTarget',
  'etcdserverpb.CreateRequest': 'etcdserverpb.WatchCreateRequest',
  'etcdserverpb.CreateRequest.Filter': 'FilterType',
  'etcdserverpb.CancelRequest': 'etcdserverpb.WatchCancelRequest',
  'etcdserverpb.Empty': 'etcdserverpb.WatchProgressRequest',
  'etcdserverpb.LeaseId': 'etcdserverpb.LeaseStatus',
  'etcdserverpb.AlarmRequest.Action': 'AlarmAction',
  'etcdserverpb.RaisedAlarm': 'etcdserverpb.AlarmMember',
  'etcdserverpb.Permission': 'authpb.Permission',
  'etcdserverpb.UserAddRequest.Options': 'authpb.UserAddOptions',
  'grpc.health.v1.HealthResponse.Status': 'ServingStatus',
};

/** By message: the number of its last field, where ours is shared with a method that has more. */
export const LAST_FIELDS: Readonly<Record<string, number>> = { 'etcdserverpb.HashResponse': 2 };

/** By package. */
export const FILE_NAMES: Readonly<Record<string, string>> = {
  etcdserverpb: 'etcd/api/etcdserverpb/rpc.proto',
  mvccpb: 'etcd/api/mvccpb/kv.proto',
  authpb: 'etcd/api/authpb/auth.proto',
  v3lockpb: 'v3lock.proto',
  v3electionpb: 'v3election.proto',
  'grpc.health.v1': 'grpc/health/v1/health.proto',
  'grpc.reflection.v1': 'grpc/reflection/v1/reflection.proto',
  'grpc.reflection.v1alpha': 'grpc/reflection/v1alpha/reflection.proto',
};

/** What the names of a method's request and response begin with. */
export function stemOf({ name, parent }: Method): string {
  if (parent?.name === 'Health') return 'HealthCheck';
  if (name === 'Compact') return 'Compaction';
  if (name === 'Observe') return 'Leader';
  return /^(?:User|Role)/.test(name) ? `Auth${name}` : name;
}
