// What is done by force to a server or a child when its time is up.
import { spawn } from 'node:child_process';
import { getEventListeners, once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Shutdown } from 'merror';
import ssh2 from 'ssh2';
import { expect, onTestFinished, test } from 'vitest';
import { lines, raise, rejection } from '../support/control.js';

async function listening(server) {
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  return server.address().port;
}

test('an ssh2 server that still has a client times out, and the client is disconnected', async () => {
  const hostKeys = [ssh2.utils.generateKeyPairSync('ecdsa', { bits: 256 }).private];
  const server = new ssh2.Server({ hostKeys }, (peer) => peer.on('authentication', (request) => request.accept()));
  const shutdown = new Shutdown({ timeout: 50 }).add('ssh', server);
  const client = new ssh2.Client().connect({ host: '127.0.0.1', port: await listening(server), username: 'test' });
  onTestFinished(() => void client.destroy());
  await once(client, 'ready');
  const disconnected = new Promise((resolve) => client.on('error', () => {}).once('close', resolve));
  expect(lines(await rejection(shutdown.close()))).toEqual(['ssh: timed out after 50 ms']);
  await disconnected;
});

test('a connection whose destroy throws is a failure of its server, and no crash', async () => {
  const server = createServer();
  const shutdown = new Shutdown({ timeout: 1 }).add('tcp', server);
  const client = connect(await listening(server), '127.0.0.1');
  const [socket] = await once(server, 'connection');
  socket.destroy = () => raise(new Error('cannot destroy'));
  onTestFinished(() => {
    delete socket.destroy;
    client.destroy();
  });
  expect(lines(await rejection(shutdown.close()))).toEqual(['tcp: timed out after 1 ms', 'tcp: cannot destroy']);
});

test('a child whose kill throws is a failure, and no crash', async () => {
  const child = spawn('sleep', ['60']);
  const kill = child.kill.bind(child);
  child.kill = (signal) => signal === 'SIGKILL' && raise(new Error('cannot kill'));
  onTestFinished(() => void kill('SIGKILL'));
  expect(lines(await rejection(new Shutdown({ timeout: 1 }).add('job', child).close()))).toEqual([
    'job: timed out after 1 ms',
    'job: cannot kill',
  ]);
});

test('a child that exits badly is named also if what it left behind runs out of time', async () => {
  const command = `trap 'exit 3' TERM; (trap '' TERM; echo up; exec sleep 60) & wait`;
  const child = spawn('sh', ['-c', command], { detached: true });
  await once(child.stdout, 'data');
  const closed = once(child, 'close');
  expect(lines(await rejection(new Shutdown({ timeout: 1000 }).add('job', child).close()))).toEqual([
    'job: timed out after 1000 ms',
    `job: process ${child.pid} exited with code 3 as it stopped`,
  ]);
  await closed;
});

test('a server that has stopped in time leaves no listener on the signal of its stop', async () => {
  const server = createServer();
  await listening(server);
  let signal;
  await new Shutdown().add('tcp', (task) => (signal = task.signal) && server.close()).close();
  expect(getEventListeners(signal, 'abort')).toEqual([]);
});
