import { KeelsonError } from './errors.ts';

/**
 * A start that failed although the settings may be right: something that they name, such as an
 * address or a file, is not there yet. A supervisor should try again.
 */
export class TransientError extends KeelsonError {}
