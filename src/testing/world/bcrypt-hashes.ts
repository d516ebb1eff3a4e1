/** By password. A simulated node looks a hash up here, which takes no real time. */
export const BCRYPT_HASHES: Readonly<Record<string, string>> = {
  'password of first': '$2b$04$dqfNcpsAOFs5x3xSCrCl6.qY53N51k1UdLGkLmPp5PQHxkaQqQP.e',
  'password of second': '$2b$04$vFR.pD605wTPXSmvJ6yzDemB0tmR/qFx3UDI2H7eSSXjk5hoJ81Zu',
  'password of third': '$2b$04$h5ALonzwKAAFqJY6k85XFeqpFEqn2GUZU6QKv3iQnVCKzJXLjLgia',
};
